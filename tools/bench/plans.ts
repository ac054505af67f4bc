import { readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Visitor } from '../../test/support/visitor.js';
import { report, whole } from './measure.js';
import type { Scene } from './scene.js';

const LARGE_TABLES = /^(connections|audit_events|deliveries_\d+)$/;
const MAX_ROWS = 5000;
/** A broker goes through its connections once after it starts, and that is no page's doing. */
const CATCHING_UP = /AS (unclean|unplanned)/;

const API = [
  '/v1/connections',
  '/v1/connections?status=active',
  '/v1/connections?status=needs_reconnect',
  '/v1/connections?provider=github',
  '/v1/connections?provider=osc&status=suspended',
  `/v1/connections?cursor=${Buffer.from('user-9\nosc\nworkspace-9').toString('base64url')}`,
  '/v1/users/user-77/connections',
  '/metrics',
];
const ADMIN = [
  '',
  '?userId=user-77',
  '?apiKey=bench',
  '?apiKey=nobody',
  '?type=flow.denied',
  '?type=token.delivered',
  '?type=proxy.used',
  '?since=2999-01-01',
  '?since=2001-01-01',
  '?until=2001-01-01',
].map((query) => `/v1/audit-events${query}`);
// A search reads the whole table, and has a part of its own.
const CONSOLE = [
  '',
  '?range=1h',
  '/connections',
  '/connections?provider=github',
  '/user?userId=user-77',
  '/connections?status=failing',
  '/connection?userId=user-77&provider=osc&workspace=workspace-77',
  '/audit',
].map((path) => `/console${path}`);

function rowsExamined(plan): number {
  const own = LARGE_TABLES.test(plan['Relation Name'])
    ? (plan['Actual Rows'] + (plan['Rows Removed by Filter'] ?? 0)) * plan['Actual Loops']
    : 0;
  return (plan.Plans ?? []).reduce((sum, child) => sum + rowsExamined(child), own);
}

/** Has Postgres log EXPLAIN ANALYZE for every statement that each page or list really runs. */
export async function plans({ large, postgresLog }: Scene) {
  const database = new URL(large.databaseUrl).pathname.slice(1);
  const settings = [
    'session_preload_libraries = auto_explain',
    ...['log_min_duration = 0', 'log_analyze = on', 'log_format = json'].map((s) => `auto_explain.${s}`),
  ];
  await large.sql('ANALYZE');
  for (const setting of settings) await large.sql(`ALTER DATABASE ${database} SET ${setting}`);
  await large.restart();
  const operator = new Visitor();
  await operator.visit(`${large.url}/console/login`, {
    method: 'POST',
    body: new URLSearchParams({ key: large.env.ADMIN_KEY }),
  });

  const results = [];
  for (const path of [...API, ...ADMIN, ...CONSOLE]) {
    const headers = { authorization: `Bearer ${API.includes(path) ? large.key : large.env.ADMIN_KEY}` };
    await operator.visit(large.url + path, { headers });
    const [offset, startedAt] = [statSync(postgresLog).size, performance.now()];
    const { status } = await operator.visit(large.url + path, { headers });
    const ms = performance.now() - startedAt;
    await sleep(50);
    const logged = [
      ...readFileSync(postgresLog)
        .subarray(offset)
        .toString()
        .matchAll(/plan:\n(\t\{\n.*?\n\t\})/gs),
    ];
    if (status !== 200 || logged.length === 0)
      throw new Error(`${path} answered ${status}, with ${logged.length} plans logged.`);
    results.push({
      path,
      ms,
      rows: logged
        .filter(([, json]) => !CATCHING_UP.test(json))
        .reduce((sum, [, json]) => sum + rowsExamined(JSON.parse(json).Plan), 0),
    });
  }
  await large.sql(`ALTER DATABASE ${database} RESET ALL`);
  await large.restart();

  const [heaviest] = results.toSorted((one, other) => other.rows - one.rows);
  const [slowest] = results.toSorted((one, other) => other.ms - one.ms);
  report(
    `most rows examined, of ${results.length} lists and pages`,
    `${whole(heaviest.rows)} by ${heaviest.path}`,
    [`at most ${whole(MAX_ROWS)}`, heaviest.rows <= MAX_ROWS],
  );
  report('slowest', `${whole(slowest.ms)} ms, ${slowest.path}`);
}
