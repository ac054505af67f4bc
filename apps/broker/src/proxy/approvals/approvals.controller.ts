import { Body, Controller, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../../callers/caller.js';
import { MANAGE_ACCESS } from '../../callers/gatekeeper.js';
import { UNLIMITED } from '../../callers/limits.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { UserParams } from '../../callers/user.dto.js';
import { ApiPageOf, type Page } from '../../server/http/paging.js';
import {
  AllApprovalsQuery,
  AppApproval,
  Approval,
  ApprovalDecision,
  ApprovalParams,
  ApprovalQuery,
} from './approvals.dto.js';
import { ApprovalsService } from './approvals.service.js';

@ApiTags('The user decides')
@Controller('v1')
export class ApprovalsController {
  constructor(private readonly approvals: ApprovalsService) {}

  @Get('users/:userId/approvals')
  @ServiceRoute({
    summary: "List a user's pending approvals: your own, or with `access:manage` all",
    scope: 'any',
    limitedBy: { provider: 'listed', user: 'named' },
  })
  @ApiPageOf(Approval)
  list(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Query() query: ApprovalQuery,
  ): Promise<Page<Approval>> {
    return this.approvals.list(caller, userId, query);
  }

  @Post('users/:userId/approvals/:id')
  @HttpCode(200)
  @ServiceRoute({ summary: 'Approve or deny a call for the user', ...MANAGE_ACCESS })
  @ApiOkResponse({ type: Approval })
  decide(
    @CurrentCaller() actor: Caller,
    @Param() { userId, id }: ApprovalParams,
    @Body() { decision }: ApprovalDecision,
  ): Promise<Approval> {
    return this.approvals.decide(userId, id, decision, { actor });
  }

  @Get('approvals')
  @ServiceRoute({ summary: "List everyone's pending approvals", scope: 'admin', limitedBy: UNLIMITED })
  @ApiPageOf(AppApproval)
  listAll(@Query() query: AllApprovalsQuery): Promise<Page<AppApproval>> {
    return this.approvals.listAll(query);
  }
}
