import { SetupError } from '#config';
import {
  type Database,
  describeDatabaseFault,
  exposedTo,
  foreignGrants,
  foreignTriggers,
  migrationStatus,
  revocationsOf,
} from '#database';
import { checkKeys, otherSealingKeyIds } from '../encryption/key-check.js';
import { type Finding, judgeSnapshot, takeSnapshot } from '../health/snapshot.js';
import { StatusRepository } from '../health/status.repository.js';
import type { Runtime } from '../../server/runtime/runtime.js';

type Outcome = Omit<Finding, 'check'>;

const SKEW_WARNING_SECONDS = 2;
const SKEW_FAILURE_SECONDS = 30;

/** Where `work` throws, the check fails. The error's message reads "what is wrong: what to do". */
async function attempt(check: string, { url }: Database, work: Promise<Outcome>): Promise<Finding> {
  try {
    return { check, ...(await work) };
  } catch (error) {
    const message = error instanceof SetupError ? error.message : describeDatabaseFault(error, url);
    const [detail = message, ...advice] = message.split(': ');
    const remedy = advice.join(': ').replace(/^./, (first) => first.toUpperCase());
    return { check, result: 'fail', detail: `${detail}.`, remedy };
  }
}

function judgeClock(skewSeconds: number): Finding {
  const detail = `This machine and the database differ by ${skewSeconds.toFixed(1)} s.`;
  if (skewSeconds <= SKEW_WARNING_SECONDS) return { check: 'clock', result: 'ok', detail };
  const remedy =
    'Run NTP on both. Refreshing follows the database alone, but callers and webhook receivers compare times.';
  return { check: 'clock', result: skewSeconds > SKEW_FAILURE_SECONDS ? 'fail' : 'warn', detail, remedy };
}

async function judgeKeys(runtime: Runtime): Promise<Outcome> {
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

function judgeUrl({ warnings }: Database): Finding[] {
  return warnings.map((detail) => ({ check: 'database URL', result: 'warn', detail }));
}

async function judgeGrants({ pool }: Database): Promise<Outcome> {
  const grants = await foreignGrants(pool);
  const roles = exposedTo(grants);
  if (roles.length === 0)
    return { result: 'ok', detail: 'No other role has been granted access to the tables.' };
  const { rows } = await pool.query<{ role: string }>('SELECT current_user AS role');
  return {
    result: 'warn',
    detail: `Access to the broker's tables is granted to ${roles.join(', ')}, and whoever can write them can issue an API key.`,
    remedy: ["As the tables' owner, run:", ...revocationsOf(grants, rows[0]?.role)].join('\n'),
  };
}

async function judgeTriggers({ pool }: Database): Promise<Outcome> {
  const triggers = await foreignTriggers(pool);
  if (triggers.length === 0)
    return { result: 'ok', detail: "The tables have only the broker's own triggers." };
  return {
    result: 'warn',
    detail:
      "The tables have triggers that the broker did not make, and a trigger runs with the broker's rights.",
    remedy: ['Unless they are yours, run:', ...triggers.map((name) => `DROP TRIGGER ${name};`)].join('\n'),
  };
}

async function judgeMigrations({ pool }: Database): Promise<Outcome> {
  const { applied, pending } = await migrationStatus(pool);
  if (pending.length === 0) return { result: 'ok', detail: `All ${applied.length} are applied.` };
  const remedy = 'Run `osc-broker migrate`, or start the broker.';
  return { result: 'warn', detail: `${pending.length} are pending.`, remedy };
}

/** Stops at the first check that the later ones depend on. Writes nothing. */
export async function checkStorage(runtime: Runtime): Promise<Finding[]> {
  const { database, definitions } = runtime;
  let skewSeconds = 0;
  const judgeDatabase = async (): Promise<Outcome> => {
    skewSeconds = Math.abs((await database.clock()).now() - Date.now()) / 1000;
    await database.checkWrites();
    return { result: 'ok', detail: `${database.address} answers, and takes writes.` };
  };
  const reachable = await attempt('database', database, judgeDatabase());
  if (reachable.result === 'fail') {
    const remedy = `${reachable.remedy} Leave running brokers alone, since they may hold tokens yet to be saved.`;
    return [{ ...reachable, remedy }, ...judgeUrl(database)];
  }

  const keys = await attempt('keys', database, judgeKeys(runtime));
  const migrations = await attempt('migrations', database, judgeMigrations(database));
  const grants = await attempt('grants', database, judgeGrants(database));
  const triggers = await attempt('triggers', database, judgeTriggers(database));
  const clock = judgeClock(skewSeconds);
  const findings = [reachable, ...judgeUrl(database), clock, keys, migrations, grants, triggers];
  if (migrations.result !== 'ok') return findings;
  const snapshot = await takeSnapshot(new StatusRepository(database), definitions);
  return [...findings, ...judgeSnapshot(snapshot)];
}
