import { Module } from '@nestjs/common';
import { CallersModule } from '../../callers/callers.module.js';
import { EventsModule } from '../../events/events.module.js';
import { GrantsModule } from '../../grants/grants.module.js';
import { ActivityLog } from './activity-log.js';
import { ActivityWritesRepository } from './activity-writes.repository.js';
import { ActivityController } from './activity.controller.js';
import { ActivityRepository } from './activity.repository.js';
import { ActivityService } from './activity.service.js';
import { EarlyRefusals } from './early-refusals.js';

const shared = [ActivityLog, ActivityService, EarlyRefusals];

@Module({
  imports: [CallersModule, EventsModule, GrantsModule],
  controllers: [ActivityController],
  providers: [...shared, ActivityRepository, ActivityWritesRepository],
  exports: shared,
})
export class ActivityModule {}
