// npm run chaos [-- --short] [--seed N] [--no-lease] [--only PHASE]. docs/reference/performance.md#the-chaos-run describes the method.
import { parseArgs } from 'node:util';
import { Stack } from '../../test/support/stack.js';
import { until } from '../../test/support/wait.js';
import { startScratchPostgres } from '../scratch-postgres.js';
import { seededRandom } from '../seeded-random.js';
import { killReplica, PHASES, type Scene } from './phases.js';
import { startReaders } from './readers.js';
import { startApi, startWriters } from './writers.js';

const TIME_LIMIT_MS = 15 * 60_000;
const { values: options } = parseArgs({
  options: {
    short: { type: 'boolean' },
    seed: { type: 'string', default: '1' },
    only: { type: 'string' },
    'no-lease': { type: 'boolean' },
  },
});
if (options.only && !(options.only in PHASES))
  throw new Error(`--only takes one of: ${Object.keys(PHASES).join(', ')}`);
const size = options.short
  ? { connections: 200, faultMs: 2000, stallMs: 16_000, kills: 1 }
  : { connections: 1000, faultMs: 13_000, stallMs: 50_000, kills: 3 };

// Done in the database, so that the broker needs no switch that could be thrown in production.
const SWITCH_LEASES_OFF = `
  CREATE FUNCTION drop_lease() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN NEW.lease_id := NULL; NEW.lease_until := NULL; RETURN NEW; END';
  CREATE TRIGGER drop_lease BEFORE UPDATE ON connections FOR EACH ROW EXECUTE FUNCTION drop_lease()`;

let failed = false;
function expectNone(what: string, count: number) {
  console.log(`${count === 0 ? 'ok  ' : 'FAIL'} ${count} ${what}`);
  failed ||= count !== 0;
}

/** Waits until every grant that the sandbox holds alive has been refreshed once more, which proves that it is held. */
async function recovery({ stack, disconnected }: Scene): Promise<string[]> {
  const grants = () => stack.sandbox.grants().filter((grant) => !disconnected.has(grant.userId));
  const before = new Map(grants().map((grant) => [grant.userId, grant.refreshes]));
  const behind = () => grants().filter((grant) => grant.refreshes === before.get(grant.userId));
  await until(() => behind().every((grant) => grant.state !== 'alive'), 90_000).catch(() => undefined);
  const dead = grants().filter((grant) => grant.state !== 'alive');
  return [...new Set([...behind(), ...dead].map((grant) => grant.userId))];
}

async function runFaults(scene: Scene, counts: Record<string, number>) {
  const { stack } = scene;
  let lost: string[] = [];
  for (const [name, phase] of Object.entries(PHASES)) {
    if (options.only && name !== options.only) continue;
    const [startedAt, before] = [performance.now(), { ...counts, ...stack.sandbox.stats() }];
    await phase(scene);
    lost = await recovery(scene);
    const now = { ...counts, ...stack.sandbox.stats() };
    const figures = ['refreshes', 'served', 'refused', 'unreachable'].map(
      (key) => `${now[key] - before[key]} ${key}`,
    );
    console.log(
      `${name.padEnd(17)} ${((performance.now() - startedAt) / 1000).toFixed(0).padStart(3)} s  ${figures.join(', ')}`,
    );
    if (lost.length > 0) break;
  }
  expectNone('grants lost', lost.length);
  expectNone('refresh tokens reused', stack.sandbox.stats().refreshTokensReused);
  expectNone(
    'connections not active',
    (await stack.sql(`SELECT 1 FROM connections WHERE status <> 'active'`)).length,
  );
}

async function runKills(scene: Scene) {
  const { stack } = scene;
  // Slow replies, so that a kill finds refreshes between the rotation and the write.
  stack.sandbox.configure({ latencyMs: 400 });
  const inFlight: string[] = [];
  let lost: string[] = [];
  let kills = 0;
  // A kill that finds nothing in flight shows nothing.
  for (; kills < size.kills || (lost.length === 0 && kills < 10); kills++) {
    await recovery(scene);
    inFlight.push(...(await killReplica(scene)));
    lost = await recovery(scene);
  }
  const reported = () =>
    stack.sql(
      `SELECT user_id FROM connections WHERE status = 'needs_reconnect' AND last_error = 'refresh_interrupted'`,
    );
  await until(async () => (await reported()).length >= lost.length, 10_000).catch(() => undefined);
  const reportedIds = (await reported()).map((row) => row.user_id);
  console.log(`kill -9 × ${kills}: ${inFlight.length} refreshes in flight, ${lost.length} grants lost`);
  failed ||= inFlight.length === 0;
  expectNone('lost that were not in flight', lost.filter((userId) => !inFlight.includes(userId)).length);
  expectNone(
    'lost and not reported as refresh_interrupted',
    lost.filter((userId) => !reportedIds.includes(userId)).length,
  );
}

async function runScene(stack: Stack, postgres: Scene['postgres']) {
  const api = await startApi(stack);
  await stack.start({
    replicas: 3,
    migrated: false,
    sandbox: { accessTokenSeconds: 10, refreshTokenSeconds: 90, latencyMs: 50, reuseKillsGrant: true },
    env: { PROVIDER_TIMEOUT_MS: '3000', LOG_LEVEL: 'info', ...api.settings },
  });
  if (options['no-lease']) await stack.sql(SWITCH_LEASES_OFF);
  const userIds: string[] = [];
  while (userIds.length < size.connections) {
    userIds.push(...(await Promise.all(Array.from({ length: 10 }, () => stack.importUser()))));
  }
  console.log(`3 brokers, ${userIds.length} connections, 10-second tokens, seed ${options.seed}`);

  const seed = Number(options.seed);
  const scene = {
    stack,
    postgres,
    random: seededRandom(seed),
    faultMs: size.faultMs,
    stallMs: size.stallMs,
    disconnected: new Set<string>(),
    expectNone,
  };
  const readers = startReaders(stack, userIds, seededRandom(seed + 1));
  const writers = await startWriters(stack, api, seededRandom(seed + 2));
  try {
    await runFaults(scene, readers.counts);
    if (!failed && !options.only) await runKills(scene);
  } finally {
    await Promise.all([readers.stop(), writers.stop()]);
  }
  const { served, expired, foreign, unexpected } = readers.counts;
  console.log(`${served} tokens served, ${stack.sandbox.stats().refreshes} refreshes`);
  expectNone('expired tokens served', expired);
  expectNone('foreign tokens served', foreign);
  expectNone('replies with an unexpected status', unexpected);
  const { received, unrecorded, repeated, unknown } = await writers.audit();
  console.log(`${received} writes reached upstream, ${unknown} of them recorded without an outcome`);
  expectNone('writes that upstream received without a row', unrecorded);
  expectNone('writes with several rows', repeated);
  failed ||= served === 0 || received === 0;
}

const postgres = await startScratchPostgres();
const stack = new Stack();
const timeLimit = new Promise((_, reject) =>
  setTimeout(reject, TIME_LIMIT_MS, new Error('The run took too long.')),
);
try {
  await Promise.race([runScene(stack, postgres), timeLimit]);
} finally {
  await stack.stop();
  await postgres.stop();
}
console.log(failed ? 'The chaos run failed.' : 'The chaos run passed.');
process.exit(failed ? 1 : 0);
