import { Module } from '@nestjs/common';
import { EventsModule } from '../events/events.module.js';
import { ApiKeysController } from './api-keys/api-keys.controller.js';
import { ApiKeysRepository } from './api-keys/api-keys.repository.js';
import { ApiKeysService } from './api-keys/api-keys.service.js';
import { AppsController } from './apps/apps.controller.js';
import { AppsRepository } from './apps/apps.repository.js';
import { AppsService } from './apps/apps.service.js';
import { Authenticator } from './authenticator.js';
import { Gatekeeper } from './gatekeeper.js';
import { JwtCallersService } from './jwt/jwt-callers.service.js';
import { JwtChecks } from './jwt/jwt-checks.js';
import { LastUses } from './last-uses.js';
import { PoolShares } from './pool-shares.js';
import { ServiceDirectory } from './service-directory.js';
import { ServiceRoutes } from './service-routes.js';
import { PageSessions } from './sessions/page-sessions.js';
import { SessionCallers } from './sessions/session-callers.js';
import { SessionsRepository } from './sessions/sessions.repository.js';
import { StopsController } from './stops/stops.controller.js';
import { StopsService } from './stops/stops.service.js';
import { UserKeysController } from './user-keys/user-keys.controller.js';
import { UserKeysRepository } from './user-keys/user-keys.repository.js';
import { UserKeysService } from './user-keys/user-keys.service.js';

const shared = [
  ApiKeysService,
  AppsRepository,
  AppsService,
  Authenticator,
  PageSessions,
  Gatekeeper,
  JwtCallersService,
  SessionCallers,
  ServiceDirectory,
  ServiceRoutes,
  SessionsRepository,
  StopsService,
  UserKeysRepository,
  UserKeysService,
];

@Module({
  imports: [EventsModule],
  controllers: [ApiKeysController, AppsController, StopsController, UserKeysController],
  providers: [...shared, ApiKeysRepository, JwtChecks, LastUses, PoolShares],
  exports: shared,
})
export class CallersModule {}
