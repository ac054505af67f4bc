import { Body, Controller, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../callers/caller.js';
import { ServiceRoute } from '../callers/service-route.js';
import { UserParams } from '../callers/user.dto.js';
import { RejectedToken, Token, TokenQuery } from './tokens.dto.js';
import { TokensService } from './tokens.service.js';

@ApiTags('Tokens')
@Controller('v1/users/:userId/token')
export class TokensController {
  constructor(private readonly tokens: TokensService) {}

  @Get()
  @ServiceRoute({
    summary: 'Get a valid access token for a user',
    scope: 'tokens:read',
    limitedBy: { provider: 'configured', oscService: 'every', user: 'named' },
    direct: true,
    tokenRead: true,
  })
  @ApiOkResponse({ type: Token })
  get(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Query() query: TokenQuery,
  ): Promise<Token> {
    return this.tokens.get(caller, userId, query);
  }

  @Post('refresh')
  @HttpCode(200)
  @ServiceRoute({
    summary: 'Get a token other than the one that was just rejected',
    scope: 'tokens:read',
    limitedBy: { provider: 'configured', oscService: 'every', user: 'named' },
  })
  @ApiOkResponse({ type: Token })
  refresh(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Body() body: RejectedToken,
  ): Promise<Token> {
    return this.tokens.replace(caller, userId, body);
  }
}
