import { type DynamicModule, Module, type Type } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { APP_FILTER, APP_PIPE } from '@nestjs/core';
import { Settings } from '#config';
import { Database } from '#database';
import { Keyring } from '#keyring';
import { AccountModule } from './account/account.module.js';
import { CallerEntries } from './callers/jwt/caller-entry.js';
import { OAuthModule } from './oauth/oauth.module.js';
import { OperationsModule } from './operations/operations.module.js';
import { TABLES } from './operations/tables.js';
import { McpProfiles } from './proxy/entrances/mcp/profiles.js';
import { ProxyModule } from './proxy/proxy.module.js';
import { Cookies } from './server/http/cookies.js';
import { InputPipe } from './server/http/input.pipe.js';
import { AssetsController } from './server/pages/assets.controller.js';
import { Pages } from './server/pages/pages.js';
import { ProblemFilter } from './server/pages/problem.filter.js';
import { Background } from './server/runtime/background.js';
import { Logger } from './server/runtime/logger.js';
import { Meters } from './server/runtime/meters.js';
import { PROVIDER_DEFINITIONS, type Runtime } from './server/runtime/runtime.js';
import { DECLARED_TABLES } from './server/runtime/table.js';

/** What every group may use without importing a module. */
@Module({ controllers: [AssetsController] })
class SharedModule {
  static of(runtime: Runtime, callers: CallerEntries, profiles: McpProfiles): DynamicModule {
    const { settings } = runtime;
    const providers = [
      {
        provide: Settings,
        inject: [ConfigService],
        useFactory: (config: ConfigService<Pick<Runtime, 'settings'>, true>): Settings =>
          config.get('settings', { infer: true }),
      },
      // Factories, because Nest would serialise a value to tell modules apart.
      { provide: Logger, useFactory: () => runtime.logger },
      { provide: Database, useFactory: () => runtime.database },
      { provide: Keyring, useFactory: () => runtime.keyring },
      { provide: Meters, useFactory: () => runtime.meters },
      { provide: PROVIDER_DEFINITIONS, useFactory: () => runtime.definitions },
      { provide: CallerEntries, useFactory: () => callers },
      { provide: McpProfiles, useFactory: () => profiles },
      { provide: DECLARED_TABLES, useFactory: () => TABLES },
      Background,
      Cookies,
      Pages,
    ];
    // `.env` has been read already, by code that also copes with the encodings Windows saves it in.
    const config = ConfigModule.forRoot({
      ignoreEnvFile: true,
      skipProcessEnv: true,
      load: [() => ({ settings })],
    });
    return { module: SharedModule, global: true, imports: [config], providers, exports: providers };
  }
}

@Module({
  imports: [AccountModule, OperationsModule, OAuthModule, ProxyModule],
  providers: [
    { provide: APP_PIPE, useClass: InputPipe },
    { provide: APP_FILTER, useClass: ProblemFilter },
  ],
})
export class AppModule {
  /** The files are read before Nest starts, so that a mistake in one stops the start before any row changes. */
  static async forRoot(
    runtime: Runtime,
    callers: CallerEntries,
    profiles = new McpProfiles(),
  ): Promise<DynamicModule> {
    const gateway: Type[] =
      profiles.all.length > 0 ? [(await import('./proxy/entrances/mcp/mcp.module.js')).McpModule] : [];
    return { module: AppModule, imports: [SharedModule.of(runtime, callers, profiles), ...gateway] };
  }
}
