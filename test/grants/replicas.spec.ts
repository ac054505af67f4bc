import { connect } from 'node:net';
import { useStacks } from '../support/stack.js';
import { sleep, until } from '../support/wait.js';

const startStack = useStacks();

test('200 callers on three replicas share one refresh, and the replicas share the schedule', async () => {
  const stack = await startStack({ replicas: 3, sandbox: { latencyMs: 300 }, env: { LOG_LEVEL: 'debug' } });
  const userId = await stack.importUser();
  await stack.sql(`UPDATE connections SET expires_at = now()`);
  const callers = Array.from({ length: 200 }, (_, index) =>
    stack.token(userId, {}, stack.brokers[index % 3]).expect(200),
  );
  expect(new Set((await Promise.all(callers)).map(({ body }) => body.accessToken)).size).toBe(1);
  expect(stack.sandbox.stats().tokenRequests).toBe(1);

  await stack.makeDue(await stack.importUsers(120));
  await until(async () => (await stack.sql('SELECT 1 FROM connections WHERE version = 2')).length === 121);
  expect(stack.sandbox.stats()).toMatchObject({ tokenRequests: 121, refreshTokensReused: 0 });
  expect(stack.brokers.filter(({ stdout }) => stdout.includes('Refreshed')).length).toBeGreaterThan(1);
});

test('the token that runs out first goes first, within REFRESH_CONCURRENCY', async () => {
  const stack = await startStack({ sandbox: { latencyMs: 50 }, env: { REFRESH_CONCURRENCY: '1' } });
  const userIds = await stack.importUsers(5);
  await stack.sql(
    `UPDATE connections SET expires_at = now() + array_position($1, user_id) * interval '1 minute',
       refresh_at = now() - array_position($1, user_id) * interval '1 minute'`,
    [userIds],
  );
  await until(async () => (await stack.sql('SELECT 1 FROM connections WHERE version = 2')).length === 5);
  expect(
    (await stack.sql('SELECT user_id FROM connections ORDER BY refreshed_at')).map((row) => row.user_id),
  ).toEqual(userIds);
  expect(stack.sandbox.stats().peakConcurrentTokenRequests).toBe(1);
});

test('with a pool of 2 and 50 slow refreshes under way, reads go on', async () => {
  const stack = await startStack({ env: { DATABASE_POOL_SIZE: '2', PROVIDER_TIMEOUT_MS: '60000' } });
  const userIds = [];
  for (let count = 0; count < 50; count++) userIds.push(await stack.importUser());
  // A first round opens the window of concurrent calls.
  await stack.makeDue(userIds);
  await until(async () => (await stack.sql('SELECT 1 FROM connections WHERE version = 2')).length === 50);

  stack.sandbox.addFault({ kind: 'hang' });
  await stack.makeDue(userIds);
  await until(() => stack.sandbox.stats().tokenRequests === 100);
  await Promise.all(userIds.map((userId) => stack.token(userId).expect(200)));
});

test('an outage is only probed, valid tokens are served meanwhile, and all recover', async () => {
  const stack = await startStack();
  const userIds = await stack.importUsers(60);
  stack.sandbox.addFault({ kind: 'reply', status: 503 });
  await stack.makeDue(userIds);
  await until(() => stack.sandbox.stats().tokenRequests >= 5);
  await sleep(1500);
  await Promise.all(userIds.map((userId) => stack.token(userId).expect(200)));
  await stack.api().get('/readyz').expect(200);
  expect(stack.sandbox.stats().tokenRequests).toBeLessThan(30);

  stack.sandbox.clearFaults();
  await until(() => stack.sandbox.stats().refreshes === 60);

  // More connections that always fail than one claim looks at, all more urgent than the one that is well.
  await stack.sql(
    `INSERT INTO connections (user_id, provider, workspace, token_id, access_token, refresh_token, failures, refresh_at, expires_at)
     SELECT 'broken' || n, 'osc', 'w', 't', '', '\\x00', 9, now() - interval '1 hour', now() FROM generate_series(1, 5000) n`,
  );
  await stack.makeDue(userIds[0]);
  await until(() => stack.sandbox.stats().refreshes === 61);
  expect((await stack.sql('SELECT 1 FROM connections WHERE failures = 9')).length).toBeGreaterThan(0);
});

test('SIGTERM finishes and saves the refreshes in flight, whatever a stalled client does', async () => {
  const stack = await startStack({ env: { PROVIDER_TIMEOUT_MS: '3000' } });
  const stalled = connect(stack.broker.port, '127.0.0.1').on('error', () => undefined);
  stalled.write(
    'POST /auth/callback HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{',
  );
  const userIds = await stack.importUsers(5);
  const held = userIds.map((userId) => stack.sandbox.holdNextReply({ userId }));
  await stack.makeDue(userIds);
  await Promise.all(held.map(({ reached }) => reached));
  const exited = stack.broker.stop('SIGTERM');
  await stack.broker.printed(/Stopping/);
  for (const { release } of held) release();
  expect(await exited).toBe(0);
  expect(await stack.sql('SELECT 1 FROM connections WHERE version = 2 AND lease_id IS NULL')).toHaveLength(5);
});

test('a stopping replica starts no refresh for a caller who has hung up', async () => {
  const stack = await startStack({ env: { REFRESH_CONCURRENCY: '2' } });
  const [first, second, queued] = await stack.importUsers(3);
  const held = [first, second].map((userId) => stack.sandbox.holdNextReply({ userId }));
  await stack.makeDue([first, second]);
  await Promise.all(held.map(({ reached }) => reached));
  await stack.sql('UPDATE connections SET expires_at = now() WHERE user_id = $1', [queued]);
  const asking = stack.token(queued).timeout(300);
  await asking.catch(() => undefined);

  const saved = () => stack.sql('SELECT 1 FROM connections WHERE version = 2');
  const exited = stack.broker.stop('SIGTERM');
  await stack.broker.printed(/Stopping/);
  // A place comes free while the drain still waits for the second, and a third reply would come after the exit.
  stack.sandbox.holdNextReply({ userId: queued });
  held[0].release();
  await until(async () => (await saved()).length === 1);
  held[1].release();
  expect(await exited).toBe(0);
  expect(await saved()).toHaveLength(2);
  expect(stack.sandbox.stats().refreshes).toBe(2);
});
