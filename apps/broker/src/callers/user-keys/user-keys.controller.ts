import { Body, Controller, Delete, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiCreatedResponse, ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import { ApiPageOf, type Page, PageQuery } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import { type Caller, CurrentCaller, onlyServiceOf } from '../caller.js';
import { UNLIMITED } from '../limits.js';
import { ServiceRoute } from '../service-route.js';
import { UserParams } from '../user.dto.js';
import { LiveUserKey, NewUserKey, UserKey, UserKeyParams } from './user-keys.dto.js';
import { UserKeysService } from './user-keys.service.js';

// These routes declare no `user`, so a caller that is itself bound to one is refused.
@ApiTags('API keys')
@Controller('v1/users/:userId/keys')
export class UserKeysController {
  constructor(private readonly userKeys: UserKeysService) {}

  @Post()
  @ServiceRoute({
    summary: 'Mint a short-lived key for one user, with no more powers than your own',
    scope: 'any',
    limitedBy: UNLIMITED,
  })
  @ApiCreatedResponse({ type: UserKey })
  mint(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Body() body: NewUserKey,
  ): Promise<UserKey> {
    return this.userKeys.mint(caller, userId, body);
  }

  @Get()
  @ServiceRoute({
    summary: "List a user's live keys: your service's, or all with `access:manage`",
    scope: 'any',
    limitedBy: UNLIMITED,
  })
  @ApiPageOf(LiveUserKey)
  list(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Query() query: PageQuery,
  ): Promise<Page<LiveUserKey>> {
    return this.userKeys.list(userId, query, onlyServiceOf(caller));
  }

  @Delete(':id')
  @HttpCode(204)
  @ServiceRoute({
    summary: "End a user's key: one of your service's, or any with `access:manage`",
    scope: 'any',
    limitedBy: UNLIMITED,
    endsJobs: true,
  })
  @ApiNoContentResponse()
  async revoke(@CurrentCaller() caller: Caller, @Param() { userId, id }: UserKeyParams): Promise<void> {
    if (!(await this.userKeys.revoke(userId, id, caller, onlyServiceOf(caller))))
      throw new Problem('not_found', 'This user has no live key with this id that you may end.');
  }
}
