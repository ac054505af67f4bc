import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { laneOf } from '../../apps/broker/src/proxy/activity/entry.js';
import { checkoutOf, RELEASES } from '../../test/support/releases.js';
import { Stack } from '../../test/support/stack.js';
import { until } from '../../test/support/wait.js';
import { deploy } from './deployment.js';
import { alternate, median, report, whole, wrk } from './measure.js';
import { type Rig, withRig } from './proxy.js';
import { type Scene, SMALL } from './scene.js';

/** The last release that records no activity. */
const WITHOUT_ACTIVITY = RELEASES[1];
const FEW_ROWS = 10_000;
const ROWS_OF_THE_USER = 1000;
/** How often a replica this busy writes its counts. */
const COUNTS_EVERY_MS = 30_000;
const RINGS = ['activity', 'activity_outcomes'];

async function bytesOnDisk(stack: Stack): Promise<number> {
  const [{ bytes }] = await stack.sql(`SELECT sum(pg_total_relation_size(oid))::float AS bytes
    FROM pg_class WHERE relname LIKE 'activity%' AND relkind = 'r'`);
  return bytes;
}

function callsTo({ stack, route }: Rig, seconds: number, url: string, method: 'GET' | 'POST' = 'GET') {
  const path = method === 'GET' ? '/small' : '/small/repos/acme/shop/issues';
  return () => wrk({ url, key: stack.key, users: SMALL, seconds, method, route: route + path });
}

async function writes(rig: Rig, { rounds, seconds }: Scene) {
  const { stack } = rig;
  const { url } = stack.broker;
  const loads = { GET: callsTo(rig, seconds, url), POST: callsTo(rig, seconds, url, 'POST') };
  const empty = await bytesOnDisk(stack);
  const { requests } = await callsTo(rig, 3 * seconds, url, 'POST')();
  await sleep(500);
  const each = ((await bytesOnDisk(stack)) - empty) / requests;
  report(`bytes a write, of ${whole(requests)}`, each.toFixed(0), ['at most 400', each <= 400]);

  await loads.GET();
  const results = await alternate(rounds, loads);
  const share = results.ratio('POST', 'GET', 'rate');
  const figure = `${whole(results.of('POST', 'rate'))}/s, ${share.toFixed(2)} of ${whole(results.of('GET', 'rate'))}/s`;
  report('recorded POSTs beside GETs', figure, ['at least 0.5', share >= 0.5]);
}

/** A list makes the replica write its counts after each round, so that the other does not pay for that. It is charged here. */
async function reads(rig: Rig, { rounds, seconds }: Scene) {
  const { stack } = rig;
  const earlier = await stack.addReplica({}, { checkout: checkoutOf(WITHOUT_ACTIVITY) });
  const writingMs: number[] = [];
  const counted = async () => {
    const sample = await callsTo(rig, seconds, stack.broker.url)();
    const startedAt = performance.now();
    await stack.admin().get('/v1/activity?limit=1').expect(200);
    writingMs.push(performance.now() - startedAt);
    return { ...sample, rate: sample.rate * (1 - writingMs.at(-1) / COUNTS_EVERY_MS) };
  };
  const loads = { counted, earlier: callsTo(rig, seconds, earlier.url) };
  await alternate(2, loads);
  const results = await alternate(rounds, loads);
  report("writing the counts of a round's users", `${whole(median(writingMs))} ms`);
  const share = results.ratio('counted', 'earlier', 'rate');
  const figure = `${whole(results.of('counted', 'rate'))}/s, ${share.toFixed(2)} of ${whole(results.of('earlier', 'rate'))}/s`;
  report('counted GETs beside a release without activity', figure, ['at least 0.9', share >= 0.9]);
  await stack.brokers.pop().stop();
}

export const activity = (scene: Scene) => withRig(scene, [writes, reads]);

/** Writes spread over 84 days, of which `user-0` has the same number in any table. The indexes are built afterwards. */
async function fill({ databaseUrl }: Stack, rows: number) {
  const lanes = Array.from({ length: 7 }, (_, n) => laneOf(`service-${n}`));
  const client = new pg.Client(databaseUrl);
  await client.connect();
  const { rows: indexes } = await client.query(
    `SELECT indexname, replace(indexdef, ' ONLY ', ' ') AS indexdef FROM pg_indexes WHERE tablename = ANY($1)`,
    [RINGS],
  );
  await client.query(`SET maintenance_work_mem = '1GB'; TRUNCATE ${RINGS}, activity_sources;
    ${indexes.map(({ indexname }) => `DROP INDEX ${indexname};`).join('')}
    INSERT INTO activity_sources (id, app, api_key_id, service, provider, method, host)
    SELECT n, 'default', 'key-' || n, 'service-' || n, 'osc', 'POST', 'api.example.com' FROM generate_series(0, 6) n;
    CREATE TEMP TABLE users AS SELECT n, 'user-' || n AS user_id, activity_tag(sha256(('user-' || n)::bytea)) AS tag
    FROM generate_series(0, ${SMALL}) n;
    INSERT INTO activity (id, source_id, tag, count, kind, lane, user_id, path)
    SELECT (SELECT activity_id_at(now() - interval '84 days')) + (row * ${Math.floor((84 * 86_400_000) / rows)} << 22)
      + row * 14 / ${rows + 1}, row % 7, tag, 1, 0, ('{${lanes}}'::smallint[])[row % 7 + 1], user_id, '/repos/acme/shop/issues'
    FROM generate_series(1::bigint, ${rows}) row
    JOIN users ON n = CASE WHEN row % ${rows / ROWS_OF_THE_USER} = 0 THEN 0 ELSE row % ${SMALL - 1} + 1 END;
    INSERT INTO activity_outcomes (id, status) SELECT id, 201 FROM activity;
    ${indexes.map(({ indexdef }) => `${indexdef};`).join('')} ANALYZE ${RINGS}, activity_sources`);
  await client.end();
}

async function firstPageMs(stack: Stack, query: object): Promise<number> {
  const times: number[] = [];
  while (times.length < 60) {
    const startedAt = performance.now();
    const { body } = await stack.admin().get('/v1/activity').query(query).expect(200);
    times.push(performance.now() - startedAt);
    if (body.items.length !== 100 || body.items[99].status !== 201) throw new Error('The page is not whole.');
  }
  return median(times.slice(20));
}

/** Lists from a small table and a large one, which then expires. */
export async function history({ providerUrl, largeSize }: Scene) {
  const stack = new Stack();
  const queries = {
    "one user's": { userId: 'user-0' },
    "one key's": { apiKey: 'service-3' },
    "everyone's": {},
  };
  try {
    await deploy(stack, SMALL, providerUrl);
    const sizes = [FEW_ROWS, 10 * largeSize];
    const times: Record<string, number[]> = {};
    for (const rows of sizes) {
      await fill(stack, rows);
      for (const [whose, query] of Object.entries(queries))
        (times[whose] ??= []).push(await firstPageMs(stack, query));
    }
    for (const [whose, [few, many]] of Object.entries(times)) {
      const figure = `${many.toFixed(1)} ms, ${(many / few).toFixed(2)} of ${few.toFixed(1)} ms with ${whole(FEW_ROWS)}`;
      report(`${whose} first page, of ${whole(sizes[1])} rows`, figure, ['under 2', many < 2 * few]);
    }

    const before = await bytesOnDisk(stack);
    await stack.restart({ AUDIT_RETENTION_DAYS: '30' });
    const startedAt = performance.now();
    // A table that autovacuum holds is passed over until the next sweep, a minute later.
    await until(async () => (await bytesOnDisk(stack)) < 0.4 * before, 150_000).catch(() => undefined);
    const [ms, after] = [performance.now() - startedAt, await bytesOnDisk(stack)];
    const figure = `${whole((before - after) / 1e6)} of ${whole(before / 1e6)} MB back within ${whole(ms)} ms of the start`;
    report('retention, cut from 90 days to 30', figure, ['at least 0.6 of it', after < 0.4 * before]);
  } finally {
    await stack.stop();
  }
}
