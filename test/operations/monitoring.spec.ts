import { readFileSync } from 'node:fs';
import { useStack } from '../support/stack.js';
import { relayTo } from '../support/tcp-relay.js';
import { until } from '../support/wait.js';

let line;
const stack = useStack({
  env: async ({ databaseUrl }) => ({ DATABASE_URL: (line = await relayTo(databaseUrl)).url }),
});
afterAll(() => line.close());

test('metrics count reads, refreshes and connections, name no user, and outlast the database', async () => {
  await stack.sql('DELETE FROM connections');
  const { key } = await stack.createKey({ name: 'prometheus', scopes: ['metrics:read'] });
  const scrape = async () => (await stack.api(key).get('/metrics').expect(200)).text;
  const [well, dead] = [await stack.importUser('user-well'), await stack.importUser('user-dead')];
  stack.sandbox.revoke(dead);
  await stack.token('user-absent');
  await stack.forceRefresh(well);
  await stack.forceRefresh(dead);

  const text = await scrape();
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'osc_broker_token_reads_total{status="404"} 1',
      'osc_broker_refreshes_total{provider="osc",outcome="ok"} 1',
      'osc_broker_refreshes_total{provider="osc",outcome="dead"} 1',
      'osc_broker_connections{provider="osc",status="active"} 1',
      'osc_broker_connections{provider="osc",status="needs_reconnect"} 1',
      'osc_broker_database_up 1',
    ]),
  );
  expect(text).toMatch(/^osc_broker_grant_at_risk_seconds\{provider="osc"\} 7[12]\d\d/m);
  expect(text).not.toContain('user-');
  const rules = readFileSync(new URL('../../deploy/prometheus/alerts.yml', import.meta.url), 'utf8');
  for (const name of rules.match(/osc_broker_\w+/g)) expect(text).toContain(`\n${name}`);

  line.cut();
  await until(async () => (await stack.api().get('/v1/providers')).status === 503);
  expect(await scrape()).toContain('\nosc_broker_database_up 0');
});
