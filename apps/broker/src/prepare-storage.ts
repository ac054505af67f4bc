import { setTimeout as sleep } from 'node:timers/promises';
import { describeDatabaseFault, foreignTriggers, isDatabaseLate, migrateAndProtect } from '#database';
import { checkKeys, registerSealingKey } from './operations/encryption/key-check.js';
import type { WaitingRoom } from './server/http/waiting-room.js';
import type { Runtime } from './server/runtime/runtime.js';

const RETRY_MS = 500;
const REMINDER_MS = 30_000;
const TABLE_HELD = 'A long transaction, such as a dump, holds a table that has to be migrated: let it end.';

/** Waits for as long as the fault is one that time may cure. Rejects when `signal` aborts. */
export async function prepareStorageWhenUp(
  runtime: Runtime,
  room: WaitingRoom,
  signal?: AbortSignal,
): Promise<void> {
  const { database, logger } = runtime;
  let logged = { reason: '', at: 0 };

  /** Anyone may read `publicReason`; only the log names hosts and users. */
  async function sayWhy(publicReason: string, reason = publicReason): Promise<void> {
    signal?.throwIfAborted();
    room.reason = publicReason;
    await room.open();
    if (reason === logged.reason && performance.now() - logged.at < REMINDER_MS) return;
    logged = { reason, at: performance.now() };
    logger.warn(`Waiting for the database. ${reason}`);
  }

  async function prepare(): Promise<void> {
    // Before migrating, so that a start with the wrong key changes nothing.
    await checkKeys(runtime);
    room.reason = 'The database answers, and the broker is migrating it or starting up.';
    const { migrations, revokedFrom } = await migrateAndProtect(database.url, () => sayWhy(TABLE_HELD));
    if (migrations.length > 0) logger.info({ migrations }, 'Migrated the database.');
    if (revokedFrom.length > 0)
      logger.warn({ roles: revokedFrom }, "Took back other roles' access to the broker's tables.");
    const triggers = await foreignTriggers(database.pool);
    if (triggers.length > 0)
      logger.warn(
        { triggers },
        'The tables have triggers that the broker did not make: run `osc-broker doctor`.',
      );
    await registerSealingKey(runtime);
  }

  database.insistOnWrites();
  for (;;) {
    try {
      return await prepare();
    } catch (error) {
      if (!isDatabaseLate(error)) throw error;
      await sayWhy(describeDatabaseFault(error), describeDatabaseFault(error, database.url));
    }
    await sleep(RETRY_MS, undefined, { signal });
  }
}
