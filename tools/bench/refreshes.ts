import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { until } from '../../test/support/wait.js';
import { median, report, whole } from './measure.js';
import { readsOf, type Scene, SMALL } from './scene.js';

const TARGET_RATE = 500;
const DEFAULT_CONCURRENCY = 150;
const LEAD_SECONDS = 3;

async function bareLoopRate({ providerUrl, seconds }: Scene): Promise<number> {
  const pool = new Pool(providerUrl);
  const startedAt = performance.now();
  let calls = 0;
  const loop = async () => {
    for (; performance.now() - startedAt < seconds * 1000; calls++) {
      await (
        await pool.request({ path: '/token', method: 'POST', body: 'grant_type=refresh_token' })
      ).body.json();
    }
  };
  await Promise.all(Array.from({ length: DEFAULT_CONCURRENCY }, loop));
  const rate = (calls * 1000) / (performance.now() - startedAt);
  await pool.close();
  return rate;
}

/** Makes random connections fall due at `rate` a second, runs `meanwhile`, and counts the refreshes saved in that time. */
async function underRefreshLoad<Result>(
  { large }: Scene,
  rate: number,
  seconds: number,
  meanwhile: () => Promise<Result>,
) {
  const count = rate * (LEAD_SECONDS + seconds + 1);
  const [{ start }] = await large.sql(`SELECT now() + ${1 + count / 5000} * interval '1 s' AS start`);
  await large.sql(
    `UPDATE connections c SET refresh_at = $1::timestamptz + (n / $2::float) * interval '1 s'
     FROM (SELECT id, row_number() OVER () AS n FROM (
       SELECT id FROM connections WHERE version = 1 ORDER BY id LIMIT $3) ids) chosen
     WHERE c.id = chosen.id`,
    [start, rate, count],
  );
  await sleep(start - Date.now() + LEAD_SECONDS * 1000);
  const from = new Date();
  const result = await meanwhile();
  const [{ saved, lag }] = await large.sql(
    `SELECT (SELECT count(*) / extract(epoch FROM now() - $1) FROM connections
        WHERE provider = 'osc' AND status = 'active' AND refresh_token IS NOT NULL AND refresh_at IS NOT NULL AND refreshed_at > $1)::float AS saved,
      (SELECT extract(epoch FROM now() - min(refresh_at)) FROM connections WHERE provider = 'osc' AND failures = 0)::float AS lag`,
    [from],
  );
  const pending = `SELECT 1 FROM connections WHERE provider = 'osc' AND failures = 0 AND refresh_at < now() + interval '5 minutes' LIMIT 1`;
  await until(async () => (await large.sql(pending)).length === 0, 180_000);
  return { result, saved, lag };
}

export async function refreshes(scene: Scene) {
  const { large, seconds, rounds } = scene;
  const bare = await bareLoopRate(scene);
  const flatOut = await underRefreshLoad(scene, 1200, 3 * seconds, () => sleep(3 * seconds * 1000));
  report('flat out', `${whole(flatOut.saved)}/s`, [`at least ${TARGET_RATE}`, flatOut.saved >= TARGET_RATE]);
  report(
    `bare loop, ${DEFAULT_CONCURRENCY} calls at a time`,
    `${whole(bare)}/s; share ${(flatOut.saved / bare).toFixed(2)}`,
  );

  const read = readsOf(large, { users: SMALL, seconds: 2 * seconds });
  await read();
  const runs = [];
  for (let round = 0; round < Math.ceil(rounds / 2); round++) {
    const quiet = await read();
    const { result, saved, lag } = await underRefreshLoad(scene, TARGET_RATE, 2 * seconds, read);
    runs.push({ saved, lag, rate: result.rate, share: result.rate / quiet.rate });
  }
  const of = (field: string) => median(runs.map((run) => run[field]));
  report(
    `${TARGET_RATE}/s falling due, under full read load`,
    `${whole(of('saved'))}/s saved, lag ${of('lag').toFixed(1)} s`,
    ['keeps up', of('saved') > 0.98 * TARGET_RATE],
  );
  report('reads meanwhile', `${whole(of('rate'))}/s, ${of('share').toFixed(2)} of their rate`, [
    'at least 0.5',
    of('share') >= 0.5,
  ]);

  const [{ failed }] = await large.sql('SELECT count(*)::int AS failed FROM connections WHERE failures > 0');
  if (failed > 0) throw new Error(`${failed} refreshes failed.`);
}
