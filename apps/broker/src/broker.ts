import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { type Settings, SetupError } from '#config';
import { AppModule } from './app.module.js';
import { AppsService } from './callers/apps/apps.service.js';
import { CallerEntries } from './callers/jwt/caller-entry.js';
import { ServiceRoutes } from './callers/service-routes.js';
import { checkBrowserRules } from './callers/sessions/session-callers.js';
import { prepareStorageWhenUp } from './prepare-storage.js';
import { CallsInFlight } from './proxy/calls-in-flight.js';
import { ForwardEntrance } from './proxy/entrances/forward/forward-entrance.js';
import { McpProfiles } from './proxy/entrances/mcp/profiles.js';
import { withoutProxyTarget } from './proxy/entrances/proxy-route.js';
import { readForwardedAddresses } from './server/http/forwarded-for.js';
import { listen } from './server/http/listeners.js';
import { installRoutePolicy } from './server/http/route-policy.js';
import { serverOptions } from './server/http/server-options.js';
import { WaitingRoom } from './server/http/waiting-room.js';
import { publishReference } from './server/reference/routes.js';
import { Background } from './server/runtime/background.js';
import { type Logger, nestLogger } from './server/runtime/logger.js';
import { explainingDatabaseFaults, openRuntime } from './server/runtime/open-runtime.js';
import type { Runtime } from './server/runtime/runtime.js';
import { settingWarnings } from './server/runtime/setting-warnings.js';

export interface RunningBroker {
  /** Finishes the requests and refreshes in flight, then lets go of everything. */
  close(): Promise<void>;
}

async function createApplication(
  runtime: Runtime,
  callers: CallerEntries,
  profiles: McpProfiles,
): Promise<NestFastifyApplication> {
  const adapter = new FastifyAdapter(serverOptions(runtime.settings, withoutProxyTarget));
  if (runtime.settings.trustProxy) readForwardedAddresses(adapter.getInstance());
  installRoutePolicy(adapter.getInstance(), runtime);
  const root = await AppModule.forRoot(runtime, callers, profiles);
  const app = await NestFactory.create<NestFastifyApplication>(root, adapter, {
    logger: nestLogger(runtime.logger),
    abortOnError: false,
    bodyParser: false,
  });
  app.get(ServiceRoutes).install(adapter.getInstance());
  publishReference(app);
  return app.init();
}

/** `signal` gives up the wait for a database that is late. */
export async function startBroker(
  settings: Settings,
  logger: Logger,
  signal?: AbortSignal,
): Promise<RunningBroker> {
  checkBrowserRules(settings);
  const callers = await CallerEntries.load(settings);
  const runtime = await openRuntime(settings, logger);
  const room = new WaitingRoom(settings);
  let app: NestFastifyApplication | undefined;
  const close = async (): Promise<void> => {
    await room.close();
    await app?.close();
    await runtime.close();
  };
  try {
    if (runtime.embedded?.owned === false) {
      throw new SetupError(
        `Another osc-broker is using ${settings.dataDir}: stop it, or set another DATA_DIR.`,
      );
    }
    const profiles = await McpProfiles.load(settings, runtime.definitions);
    // A port that is taken is found out before any row changes.
    await room.open();
    await room.close();
    await explainingDatabaseFaults(runtime.database, prepareStorageWhenUp(runtime, room, signal)).finally(
      () => runtime.database.warnings.forEach((warning) => logger.warn(warning)),
    );
    app = await createApplication(runtime, callers, profiles);
    await app.get(AppsService).checkSettings();
    const fastify = app.getHttpAdapter().getInstance();
    const forward = settings.forwardProxy.port ? await app.get(ForwardEntrance).install(fastify) : undefined;
    await room.close();
    const calls = app.get(CallsInFlight);
    await listen(fastify, settings, () => calls.size > 0, forward);
    app.get(Background).start();
    for (const warning of settingWarnings(runtime)) logger.warn(warning);
    return { close };
  } catch (error) {
    await close();
    throw error;
  }
}
