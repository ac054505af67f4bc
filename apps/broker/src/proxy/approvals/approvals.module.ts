import { Module } from '@nestjs/common';
import { CallersModule } from '../../callers/callers.module.js';
import { EventsModule } from '../../events/events.module.js';
import { GrantsModule } from '../../grants/grants.module.js';
import { ApprovalsController } from './approvals.controller.js';
import { ApprovalsRepository } from './approvals.repository.js';
import { ApprovalsService } from './approvals.service.js';
import { CallApprovals } from './call-approvals.js';
import { WaitingCalls } from './waiting-calls.js';

const shared = [ApprovalsService, CallApprovals, WaitingCalls];

@Module({
  imports: [CallersModule, EventsModule, GrantsModule],
  controllers: [ApprovalsController],
  providers: [...shared, ApprovalsRepository],
  exports: shared,
})
export class ApprovalsModule {}
