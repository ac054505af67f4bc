import { type DynamicModule, Global, Module } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_PIPE } from '@nestjs/core';
import { CallerEntriesModule, CallersModule } from './callers/callers.module.js';
import type { CallerEntries } from './callers/jwt/caller-entry.js';
import { ConnectionsModule } from './grants/connections/connections.module.js';
import { OperationsModule } from './operations/operations.module.js';
import { ConsoleGuard } from './operations/console/console.guard.js';
import { EventsModule } from './events/events.module.js';
import { HealthModule } from './operations/health/health.module.js';
import { HousekeepingModule } from './operations/housekeeping/housekeeping.module.js';
import { InputPipe } from './server/http/input.pipe.js';
import { ProblemFilter } from './server/pages/problem.filter.js';
import { OAuthModule } from './oauth/oauth.module.js';
import { OscModule } from './tokens/osc/osc.module.js';
import { PagesModule } from './server/pages/pages.module.js';
import { ProxyModule } from './proxy/proxy.module.js';
import { RefreshModule } from './grants/refresh/refresh.module.js';
import { type Runtime, RuntimeModule } from './server/runtime/runtime.module.js';
import { DECLARED_TABLES } from './server/runtime/table.js';
import { TABLES } from './operations/tables.js';
import { TokensModule } from './tokens/tokens.module.js';

@Global()
@Module({ providers: [{ provide: DECLARED_TABLES, useFactory: () => TABLES }], exports: [DECLARED_TABLES] })
class TablesModule {}

@Module({
  imports: [
    OperationsModule,
    CallersModule,
    ConnectionsModule,
    EventsModule,
    HealthModule,
    HousekeepingModule,
    OAuthModule,
    OscModule,
    PagesModule,
    ProxyModule,
    RefreshModule,
    TablesModule,
    TokensModule,
  ],
  providers: [
    { provide: APP_GUARD, useExisting: ConsoleGuard },
    { provide: APP_PIPE, useClass: InputPipe },
    { provide: APP_FILTER, useClass: ProblemFilter },
  ],
})
export class AppModule {
  static forRoot(runtime: Runtime, callers: CallerEntries): DynamicModule {
    return { module: AppModule, imports: [RuntimeModule.forRoot(runtime), CallerEntriesModule.of(callers)] };
  }
}
