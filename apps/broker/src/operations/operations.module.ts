import { Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { CallersModule } from '../callers/callers.module.js';
import { EventsModule } from '../events/events.module.js';
import { GrantsModule } from '../grants/grants.module.js';
import { AuditController } from './admin/audit.controller.js';
import { WebhooksController } from './admin/webhooks.controller.js';
import { AdministrationController } from './console/administration.controller.js';
import { ConsoleConnectionsController } from './console/connections.controller.js';
import { ConsolePages } from './console/console-pages.js';
import { ConsoleSessions } from './console/console-sessions.js';
import { ConsoleGuard } from './console/console.guard.js';
import { ConsoleKeysController } from './console/keys.controller.js';
import { OverviewController } from './console/overview.controller.js';
import { HealthController } from './health/health.controller.js';
import { MetricsController } from './health/metrics.controller.js';
import { MetricsService } from './health/metrics.service.js';
import { StatusRepository } from './health/status.repository.js';
import { StatusService } from './health/status.service.js';
import { CatchingUp } from './housekeeping/catching-up.js';
import { RingRetention } from './housekeeping/ring-retention.js';
import { Sweeper } from './housekeeping/sweeper.js';
import { UserReports } from './users/user-reports.js';

@Module({
  imports: [CallersModule, EventsModule, GrantsModule],
  controllers: [
    AuditController,
    WebhooksController,
    AdministrationController,
    ConsoleConnectionsController,
    ConsoleKeysController,
    OverviewController,
    HealthController,
    MetricsController,
  ],
  providers: [
    { provide: APP_GUARD, useClass: ConsoleGuard },
    CatchingUp,
    ConsolePages,
    ConsoleSessions,
    MetricsService,
    RingRetention,
    StatusRepository,
    StatusService,
    Sweeper,
    UserReports,
  ],
})
export class OperationsModule {}
