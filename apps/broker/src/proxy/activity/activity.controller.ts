import { Controller, Get, Param, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller, hasScope } from '../../callers/caller.js';
import { UNLIMITED } from '../../callers/limits.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { UserParams } from '../../callers/user.dto.js';
import { ApiPageOf, type Page } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import { Activity, ActivityQuery, AdminActivity, OwnActivityQuery } from './activity.dto.js';
import type { Reader } from './activity.repository.js';
import { ActivityService, changesIn } from './activity.service.js';

function asReader(caller: Caller, { service, ownRefusals }: OwnActivityQuery): Reader {
  const seesOthers = hasScope(caller, 'activity:read') || hasScope(caller, 'access:manage');
  if (seesOthers || service === undefined || service === caller.name)
    return { ...caller, seesOthers: seesOthers && !ownRefusals };
  throw new Problem('forbidden', "Another service's activity needs the scope activity:read.");
}

@ApiTags('Activity')
@Controller('v1')
export class ActivityController {
  constructor(private readonly activity: ActivityService) {}

  @Get('users/:userId/activity')
  @ServiceRoute({
    summary: "What was done through the proxy as a user: your own, or with `activity:read` every service's",
    scope: 'any',
    limitedBy: { provider: 'listed', user: 'named' },
  })
  @ApiPageOf(Activity)
  ofUser(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Query() query: OwnActivityQuery,
  ): Promise<Page<Activity>> {
    return this.activity.list({
      ...query,
      changes: changesIn(query),
      onlyRefusals: query.ownRefusals !== undefined,
      reader: asReader(caller, query),
      userId,
    });
  }

  @Get('activity')
  @ServiceRoute({
    summary: 'What was done through the proxy as any user',
    scope: 'admin',
    limitedBy: UNLIMITED,
  })
  @ApiPageOf(AdminActivity)
  ofEveryone(@Query() query: ActivityQuery): Promise<Page<AdminActivity>> {
    return this.activity.listAll(query);
  }
}
