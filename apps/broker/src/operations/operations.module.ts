import { Module } from '@nestjs/common';
import { CallersModule } from '../callers/callers.module.js';
import { ConnectionsModule } from '../grants/connections/connections.module.js';
import { EventsModule } from '../events/events.module.js';
import { HealthModule } from './health/health.module.js';
import { PagesModule } from '../server/pages/pages.module.js';
import { RefreshModule } from '../grants/refresh/refresh.module.js';
import { AuditController } from './admin/audit.controller.js';
import { WebhooksController } from './admin/webhooks.controller.js';
import { AdministrationController } from './console/administration.controller.js';
import { ConsoleAssetsController } from './console/assets.controller.js';
import { ConsoleConnectionsController } from './console/connections.controller.js';
import { ConsolePages } from './console/console-pages.js';
import { ConsoleSessions } from './console/console-sessions.js';
import { ConsoleGuard } from './console/console.guard.js';
import { ConsoleKeysController } from './console/keys.controller.js';
import { OverviewController } from './console/overview.controller.js';
import { UserReports } from './users/user-reports.js';

@Module({
  imports: [CallersModule, ConnectionsModule, EventsModule, HealthModule, PagesModule, RefreshModule],
  controllers: [
    AuditController,
    WebhooksController,
    AdministrationController,
    ConsoleAssetsController,
    ConsoleConnectionsController,
    ConsoleKeysController,
    OverviewController,
  ],
  providers: [ConsoleGuard, ConsolePages, ConsoleSessions, UserReports],
  exports: [ConsoleGuard],
})
export class OperationsModule {}
