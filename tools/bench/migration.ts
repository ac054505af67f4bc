import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { migrate } from '#database';
import { Stack } from '../../test/support/stack.js';
import { seed } from './deployment.js';
import { report, whole, wrk } from './measure.js';
import { type Scene, SMALL } from './scene.js';

/** A rewrite gives the table another file. */
const FILE = `SELECT pg_relation_filenode('connections') AS file`;

/** Migrates a large table of connections while a replica of an earlier release serves. wrk fails on any refusal. */
export async function migration({ earlierCheckout, providerUrl, largeSize }: Scene) {
  const stack = new Stack();
  try {
    await stack.start({ replicas: 0, migrated: false, env: { OSC_ISSUER: providerUrl } });
    const earlier = await stack.addReplica({}, { checkout: earlierCheckout });
    await seed(stack, SMALL);
    await fillWithCopies(stack.databaseUrl, largeSize);
    const { key } = await stack.createKey({ name: 'bench', scopes: ['tokens:read'] });
    const [before] = await stack.sql(FILE);
    const reading = wrk({ url: earlier.url, key, users: SMALL, seconds: 8 });
    await sleep(3000);
    const startedAt = performance.now();
    const migrations = await migrate(stack.databaseUrl);
    const ms = performance.now() - startedAt;
    const { rate, p99 } = await reading;
    const [after] = await stack.sql(FILE);
    report(`${migrations.length} migrations, over ${whole(largeSize)} connections`, `${whole(ms)} ms`, [
      'under 2 s, with no rewrite',
      ms < 2000 && before.file === after.file,
    ]);
    report('the earlier replica meanwhile', `${whole(rate)}/s, p99 ${whole(p99)} ms, none refused`);
  } finally {
    await stack.stop();
  }
}

/** Nobody reads these, so their tokens need not be sealed for their own rows. */
async function fillWithCopies(databaseUrl: string, size: number) {
  const client = new pg.Client(databaseUrl);
  await client.connect();
  const copied = 'token_id, access_token, refresh_token, scopes, lifetime_seconds, expires_at, refresh_at';
  await client.query(`INSERT INTO connections (user_id, provider, workspace, ${copied})
    SELECT 'user-' || n, provider, 'workspace-' || n, ${copied}
    FROM (SELECT * FROM connections LIMIT 1) one, generate_series(${SMALL + 1}, ${size}) n;
    ANALYZE connections`);
  await client.query('CHECKPOINT');
  await client.end();
}
