import { loadSettings, VERSION } from '#config';
import { startBroker } from '../broker.js';
import { createLogger } from '../server/runtime/logger.js';
import { namingQuotedPassword } from '../server/runtime/setting-warnings.js';
import { flushSpans } from '../server/runtime/spans.js';
import { tuneV8 } from '../server/runtime/tune-v8.js';
import { stopSignal } from './stop-signal.js';

export async function serve(): Promise<void> {
  tuneV8();
  const settings = loadSettings();
  const logger = await createLogger(settings.logLevel, process.stdout);
  // A crash would lose the refreshes in flight, which is worse than whatever was left unhandled.
  process.on('unhandledRejection', (error) =>
    logger.error({ err: error }, 'A promise was rejected unhandled.'),
  );
  const stopped = stopSignal();
  const starting = new AbortController();
  void stopped.then(() => starting.abort());
  const broker = await startBroker(settings, logger, starting.signal).catch((error: unknown) => {
    if (!starting.signal.aborted) throw namingQuotedPassword(error, settings);
    logger.info('Stopped.');
    process.exit();
  });

  const { publicUrl, port, internalPort, adminKeyFile, dataDir, databaseUrl, osc } = settings;
  const forwardProxyPort = settings.forwardProxy.port;
  logger.info(
    { version: VERSION, port, internalPort, forwardProxyPort, issuer: osc.issuer },
    `Listening. Open ${publicUrl}`,
  );
  if (!databaseUrl)
    logger.info(`DATABASE_URL is not set, so an embedded Postgres keeps the data in ${dataDir}`);
  if (adminKeyFile) logger.info(`The admin key is in ${adminKeyFile}`);

  logger.info({ signal: await stopped }, 'Stopping once the refreshes in flight are saved.');
  await broker.close();
  await flushSpans();
  logger.info('Stopped.');
  // Idle connections to providers, and writes that were given up on, would keep the process alive.
  process.exit();
}
