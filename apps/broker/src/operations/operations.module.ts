import { Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { CallersModule } from '../callers/callers.module.js';
import { EventsModule } from '../events/events.module.js';
import { GrantsModule } from '../grants/grants.module.js';
import { OAuthModule } from '../oauth/oauth.module.js';
import { ActivityModule } from '../proxy/activity/activity.module.js';
import { ApprovalsModule } from '../proxy/approvals/approvals.module.js';
import { AuditController } from './admin/audit.controller.js';
import { WebhooksController } from './admin/webhooks.controller.js';
import { ConsoleAppsController } from './console/apps.controller.js';
import { ConsoleConnectionsController } from './console/connections.controller.js';
import { ConsolePages } from './console/console-pages.js';
import { ConsoleSessions } from './console/console-sessions.js';
import { ConsoleGuard } from './console/console.guard.js';
import { SecretForms } from './console/forms.js';
import { KeyStoryController } from './console/key-story.controller.js';
import { ConsoleKeysController } from './console/keys.controller.js';
import { LogsController } from './console/logs.controller.js';
import { OverviewController } from './console/overview.controller.js';
import { ReconnectController } from './console/reconnect.controller.js';
import { ConsoleUsersController } from './console/users.controller.js';
import { ConsoleWebhooksController } from './console/webhooks.controller.js';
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
  imports: [ActivityModule, ApprovalsModule, CallersModule, EventsModule, GrantsModule, OAuthModule],
  controllers: [
    AuditController,
    WebhooksController,
    ConsoleAppsController,
    ConsoleConnectionsController,
    ConsoleKeysController,
    ConsoleUsersController,
    ConsoleWebhooksController,
    KeyStoryController,
    LogsController,
    OverviewController,
    ReconnectController,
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
    SecretForms,
    StatusRepository,
    StatusService,
    Sweeper,
    UserReports,
  ],
})
export class OperationsModule {}
