import { setTimeout as sleep } from 'node:timers/promises';
import { startPgBouncer } from '../../test/support/pgbouncer.js';
import { newKey, type Stack } from '../../test/support/stack.js';
import { promoteStandby } from './promotion.js';

export interface Scene {
  stack: Stack;
  postgres: { dataDir: string; restart(downMs: number, meanwhile?: () => void): Promise<void> };
  /** Users whose grants were given up on purpose. */
  disconnected: Set<string>;
  expectNone(what: string, count: number): void;
  random: () => number;
  /** How long a fault lasts. */
  faultMs: number;
  /** How long a stalled request waits: longer than a lease and its grace period. */
  stallMs: number;
}

async function replace({ stack }: Scene, index: number) {
  const { port } = stack.brokers[index];
  const next = await stack.addReplica({ PORT: port });
  stack.brokers.pop();
  stack.brokers[index] = next;
}

async function rollingRestart(scene: Scene, env = {}) {
  const { stack, random } = scene;
  Object.assign(stack.env, env);
  for (const index of stack.brokers.keys()) {
    await sleep(random() * 500);
    const code = await stack.brokers[index].stop();
    if (code !== 0) throw new Error(`A broker ended with ${code}: ${stack.brokers[index].stderr}`);
    await replace(scene, index);
  }
}

async function providerFault({ stack, faultMs, random }: Scene, fault: object) {
  stack.sandbox.addFault(fault);
  await sleep(faultMs * (1 + random() / 4));
  stack.sandbox.clearFaults();
}

async function stallProvider(scene: Scene) {
  await providerFault(scene, { kind: 'stall', ms: scene.stallMs });
  // Until the last of them has done its work, so that only a later refresh counts as a recovery.
  await sleep(scene.stallMs + 500);
}

async function rotateKey(scene: Scene) {
  const [old, next] = [scene.stack.env.ENCRYPTION_KEYS, newKey()];
  await rollingRestart(scene, { ENCRYPTION_KEYS: `${old},${next}` });
  await rollingRestart(scene, { ENCRYPTION_KEYS: `${next},${old}` });
  const { code, stderr } = await scene.stack.cli(['reseal']);
  if (code !== 0) throw new Error(`reseal failed: ${stderr}`);
  await rollingRestart(scene, { ENCRYPTION_KEYS: next });
}

async function passThroughPgBouncer(scene: Scene) {
  const pgBouncer = await startPgBouncer(scene.stack.databaseUrl);
  scene.stack.defer(pgBouncer.stop);
  await rollingRestart(scene, { DATABASE_URL: pgBouncer.url });
  await sleep(scene.faultMs);
}

export const PHASES: Record<string, (scene: Scene) => Promise<unknown>> = {
  'steady state': ({ faultMs }) => sleep(faultMs),
  'rolling restart': (scene) => rollingRestart(scene),
  'provider 503': (scene) => providerFault(scene, { kind: 'reply', status: 503 }),
  'provider 429': (scene) =>
    providerFault(scene, { kind: 'reply', status: 429, headers: { 'retry-after': '2' } }),
  'provider hangs': (scene) => providerFault(scene, { kind: 'hang' }),
  'provider stalls': stallProvider,
  'Postgres restart': ({ postgres, faultMs }) => postgres.restart(faultMs),
  'key rotation': rotateKey,
  promotion: (scene) => promoteStandby(scene, (env) => rollingRestart(scene, env)),
  PgBouncer: passThroughPgBouncer,
};

/** Kills a replica, and returns the users whose refreshes it had in flight. */
export async function killReplica(scene: Scene): Promise<string[]> {
  const { stack, random } = scene;
  const index = Math.floor(random() * stack.brokers.length);
  await stack.brokers[index].stop('SIGKILL');
  await sleep(100);
  const leases = await stack.sql('SELECT lease_id FROM connections WHERE lease_id IS NOT NULL');
  // The others finish theirs in half a lease, so those still there are the dead replica's. A slow start may outlast them.
  const [remaining] = await Promise.all([
    sleep(5000).then(() =>
      stack.sql('SELECT user_id FROM connections WHERE lease_id = ANY($1)', [
        leases.map((lease) => lease.lease_id),
      ]),
    ),
    replace(scene, index),
  ]);
  return remaining.map((row) => row.user_id);
}
