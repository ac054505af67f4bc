import { type Settings, SetupError } from '#config';
import { Database, describeDatabaseFault, type EmbeddedPostgres, startEmbeddedPostgres } from '#database';
import { Keyring } from '#keyring';
import { loadDefinitions } from '#providers';
import type { Logger } from './logger.js';
import { Meters } from './meters.js';
import type { Runtime } from './runtime.js';

export interface OpenRuntime extends Runtime {
  embedded?: EmbeddedPostgres;
  close(): Promise<void>;
}

/** Turns a failure of the database into one sentence for the operator. */
export async function explainingDatabaseFaults<Result>(
  database: Database,
  work: Promise<Result>,
): Promise<Result> {
  try {
    return await work;
  } catch (error) {
    throw error instanceof SetupError ? error : new SetupError(describeDatabaseFault(error, database.url));
  }
}

/** Starts the embedded Postgres if there is no other. Makes no connection yet. */
export async function openRuntime(
  settings: Settings,
  logger: Logger,
  queryTimeoutMs?: number,
): Promise<OpenRuntime> {
  const definitions = await loadDefinitions(settings);
  let embedded: EmbeddedPostgres | undefined;
  const url =
    settings.databaseUrl ?? (embedded = await startEmbeddedPostgres({ dataDir: settings.dataDir })).url;
  const database = new Database({ url, poolSize: settings.databasePoolSize, queryTimeoutMs });
  return {
    settings,
    logger,
    database,
    definitions,
    embedded,
    meters: new Meters(),
    keyring: new Keyring(settings.encryptionKeys),
    close: async () => {
      await database.close();
      await embedded?.stop();
    },
  };
}
