import type { INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { SetupError } from '#config';
import {
  addressOf,
  describeDatabaseFault,
  isDatabaseLate,
  migrate,
  migrationStatus,
  parseTarget,
} from '#database';
import { AppModule } from '../app.module.js';
import { CallerEntries } from '../callers/jwt/caller-entry.js';
import { checkKeys } from '../operations/encryption/key-check.js';
import type { Actor } from '../events/event.js';
import { problemOf } from '../server/http/problem-of.js';
import { Problem } from '../server/http/problem.js';
import { createLogger, nestLogger } from '../server/runtime/logger.js';
import { explainingDatabaseFaults, type OpenRuntime } from '../server/runtime/open-runtime.js';
import { openRuntimeAloud, readSettingsAloud, sayCreated } from './created.js';
import { stopSignal } from './stop-signal.js';

export const CLI_ACTOR: Actor = { id: 'admin', name: 'command line' };

/** Long enough to scan a large table, as checking a key may have to. */
const QUERY_TIMEOUT_MS = 300_000;

/** Commands talk to the database, not to a broker, so they work whether or not one is running. */
export async function withRuntime(work: (runtime: OpenRuntime) => Promise<void>): Promise<void> {
  const settings = readSettingsAloud();
  const runtime = await openRuntimeAloud(
    settings,
    await createLogger('error', process.stderr),
    QUERY_TIMEOUT_MS,
  );
  try {
    await checkKeys(runtime).catch((error: unknown) => {
      if (error instanceof SetupError) throw error;
      const detail = describeDatabaseFault(error, runtime.database.url);
      throw isDatabaseLate(error) ? new Problem('storage_unavailable', detail) : new SetupError(detail);
    });
    await work(runtime);
  } finally {
    await runtime.close();
  }
}

function placeOf(databaseUrl: string): string {
  const target = parseTarget(databaseUrl);
  const { user, database = user } = target.login;
  return `the database ${addressOf(target)}/${database}`;
}

/** An empty database is set up. One that older brokers may be using is changed only when asked. */
export async function requireCurrentSchema({ database, embedded }: OpenRuntime): Promise<void> {
  const { applied, pending } = await migrationStatus(database.pool);
  if (applied.length === 0) {
    await explainingDatabaseFaults(database, migrate(database.url));
    if (!embedded) sayCreated(`Created the broker's tables in ${placeOf(database.url)}, which had none.`);
  } else if (pending.length > 0)
    throw new SetupError('The database is from an older version: run `osc-broker migrate`.');
}

export function withServices(
  work: (app: INestApplicationContext, runtime: OpenRuntime) => Promise<void>,
  { onlyReads = false } = {},
): Promise<void> {
  return withRuntime(async (runtime) => {
    const callers = await CallerEntries.load(runtime.settings);
    await requireCurrentSchema(runtime);
    const options = { logger: nestLogger(runtime.logger), abortOnError: false };
    const app = await NestFactory.createApplicationContext(
      await AppModule.forRoot(runtime, callers),
      options,
    );
    // Ctrl-C in the middle of a refresh would lose the grant.
    if (!onlyReads) void stopSignal().then(() => console.error('Finishing the call that is under way.'));
    try {
      await work(app, runtime);
    } catch (error) {
      throw problemOf(error) ?? error;
    } finally {
      await app.close();
    }
  });
}
