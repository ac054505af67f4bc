import { SetupError } from '#config';
import { describeDatabaseFault, migrationStatus } from '#database';
import { checkKeys, otherSealingKeyIds } from '../../operations/encryption/key-check.js';
import {
  type Finding,
  judgeRefreshes,
  judgeScheduler,
  takeSnapshot,
} from '../../operations/health/snapshot.js';
import { StatusRepository } from '../../operations/health/status.repository.js';
import type { Runtime } from '../../server/runtime/runtime.module.js';
import { judgeGrants, judgeTriggers, judgeUrl } from './database-checks.js';

const SKEW_WARNING_SECONDS = 2;
const SKEW_FAILURE_SECONDS = 30;

/** A SetupError reads "what is wrong: what to do". */
function failure(check: string, message: string): Finding {
  const [detail = message, ...remedy] = message.split(': ');
  const advice = remedy.join(': ');
  return {
    check,
    result: 'fail',
    detail: `${detail}.`,
    remedy: advice.charAt(0).toUpperCase() + advice.slice(1),
  };
}

async function attempt(
  check: string,
  { database }: Runtime,
  work: () => Promise<Omit<Finding, 'check'>>,
): Promise<Finding> {
  try {
    return { check, ...(await work()) };
  } catch (error) {
    return failure(
      check,
      error instanceof SetupError ? error.message : describeDatabaseFault(error, database.url),
    );
  }
}

function judgeClock(skewSeconds: number): Finding {
  const detail = `This machine and the database differ by ${skewSeconds.toFixed(1)} s.`;
  if (skewSeconds <= SKEW_WARNING_SECONDS) return { check: 'clock', result: 'ok', detail };
  const remedy =
    'Run NTP on both. Refreshing follows the database alone, but callers and webhook receivers compare times.';
  return { check: 'clock', result: skewSeconds > SKEW_FAILURE_SECONDS ? 'fail' : 'warn', detail, remedy };
}

async function judgeKeys(runtime: Runtime): Promise<Omit<Finding, 'check'>> {
  await checkKeys(runtime);
  const { live, earlier } = await otherSealingKeyIds(runtime);
  const seals = `Key ${runtime.keyring.sealingKeyId} seals`;
  if (live.length > 0) {
    return {
      result: 'warn',
      detail: `${seals} here, but a running broker seals with ${live.join(', ')}.`,
      remedy: 'Put the same key first in ENCRYPTION_KEYS everywhere, and restart the replicas.',
    };
  }
  if (earlier.length > 0) {
    return {
      result: 'warn',
      detail: `${seals}, and stored values may still need ${earlier.join(', ')}.`,
      remedy: 'Run `osc-broker reseal` to finish the rotation, and only then drop the old key.',
    };
  }
  return { result: 'ok', detail: `${seals}, and none that the database needs is missing.` };
}

/** Stops at the first check that the later ones depend on. Writes nothing. */
export async function checkStorage(runtime: Runtime): Promise<Finding[]> {
  const { database, definitions } = runtime;
  let skewSeconds = 0;
  const reachable = await attempt('database', runtime, async () => {
    skewSeconds = Math.abs((await database.clock()).now() - Date.now()) / 1000;
    await database.checkWrites();
    return { result: 'ok', detail: `${database.address} answers, and takes writes.` };
  });
  if (reachable.result === 'fail') {
    const remedy = `${reachable.remedy} Leave running brokers alone, since they may hold tokens yet to be saved.`;
    return [{ ...reachable, remedy }, ...judgeUrl(database)];
  }

  const keys = await attempt('keys', runtime, () => judgeKeys(runtime));
  const migrations = await attempt('migrations', runtime, async () => {
    const { applied, pending } = await migrationStatus(database.pool);
    if (pending.length === 0) return { result: 'ok', detail: `All ${applied.length} are applied.` };
    return {
      result: 'warn',
      detail: `${pending.length} are pending.`,
      remedy: 'Run `osc-broker migrate`, or start the broker.',
    };
  });
  const grants = await attempt('grants', runtime, () => judgeGrants(database));
  const triggers = await attempt('triggers', runtime, () => judgeTriggers(database));
  const findings = [
    reachable,
    ...judgeUrl(database),
    judgeClock(skewSeconds),
    keys,
    migrations,
    grants,
    triggers,
  ];
  if (migrations.result !== 'ok') return findings;
  const snapshot = await takeSnapshot(new StatusRepository(database), definitions);
  return [...findings, judgeScheduler(snapshot), ...snapshot.providers.map(judgeRefreshes)];
}
