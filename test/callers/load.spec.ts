import { once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import pg from 'pg';
import { request } from 'undici';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const STUCK = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;

const stack = useStack();

async function holding(statement) {
  const client = new pg.Client(stack.databaseUrl);
  await client.connect();
  await client.query(`BEGIN; ${statement}`);
  return () => client.end();
}

async function call(key, path, options = {}) {
  const headers = { authorization: `Bearer ${key}`, 'content-type': 'application/json' };
  const { statusCode, body } = await request(stack.url + path, { headers, ...options });
  await body.dump();
  return statusCode;
}

/** Calls that arrive in one piece cost the least, and so are refused at the highest rate. */
async function sendFlood(key) {
  const socket = connect(stack.broker.port, '127.0.0.1');
  socket.write(`GET /v1/providers HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${key}\r\n\r\n`.repeat(500));
  stack.defer(() => socket.destroy());
  await once(socket, 'data');
}

test("a key's rate limit is its own, is shared with the keys that it mints, and is answered with 429", async () => {
  const userId = await stack.importUser();
  const { key, rateLimit } = await stack.createKey({ name: 'slow', scopes: ['tokens:read'], rateLimit: 1 });
  const minted = (
    await stack
      .api(key)
      .post(userPath(userId, '/keys'))
      .send({ scopes: ['tokens:read'] })
  ).body.key;
  const replies = await Promise.all(
    [key, minted, minted, key].map((each) => stack.api(each).get(userPath(userId, '/token'))),
  );
  const refused = replies.filter(({ status }) => status === 429);
  expect([rateLimit, refused.length > 2, refused[0].headers['retry-after']]).toEqual([1, true, '1']);
  await stack.token(userId).expect(200);
  await until(async () => (await call(key, userPath(userId, '/token'))) === 200);
});

test("a job that uses up its minter's rate limit can still be ended or stopped, and cannot use up that allowance", async () => {
  const userId = await stack.importUser();
  const scopes = ['tokens:read', 'access:manage'];
  const { key } = await stack.createKey({ name: uniqueName(), scopes, rateLimit: 2 });
  const minting = stack.api(key).post(userPath(userId, '/keys'));
  const job = (await minting.send({ scopes: ['tokens:read'] }).expect(201)).body;
  const end = (as) => call(as, userPath(userId, `/keys/${job.id}`), { method: 'DELETE' });
  await until(async () => (await end(job.key)) === 429);
  const stop = call(key, userPath(userId, '/stops/other'), { method: 'PUT' });
  expect(await Promise.all([end(key), stop])).toEqual([204, 204]);
  await until(async () => (await end(key)) === 429);
});

test('in a flood, a connection that ignores Retry-After waits for its next refusal', async () => {
  // A process remembers a flood, so this one is not to be used again.
  stack.defer(() => stack.broker.stop());
  const slowKey = async () =>
    (await stack.createKey({ name: uniqueName(), scopes: ['connections:read'], rateLimit: 1 })).key;
  const flooder = await slowKey();
  // A flood is a rate, which a busy machine may not reach at the first try.
  await until(async () => {
    await sendFlood(flooder);
    const [key, agent] = [await slowKey(), new Agent({ keepAlive: true, maxSockets: 1 })];
    const ask = async () => (await stack.api(key).get('/v1/providers').agent(agent)).status;
    const [first, second, ...later] = [await ask(), await ask(), await ask(), await ask(), await ask()];
    agent.destroy();
    // The first call takes the key's whole allowance, and only a second that has passed refills it.
    return first === 200 && second === 429 && later.includes(200);
  });
});

test("one key's writes, stuck at the database, leave the pool to another key, to refreshes and to /readyz", async () => {
  const userId = await stack.importUser();
  const { key } = await stack.createKey({ name: 'flood', scopes: ['connections:link'] });
  const release = await holding('LOCK connect_links');
  const flood = Array.from({ length: 100 }, () =>
    call(key, '/v1/connect-links', { method: 'POST', body: '{"userId":"u"}' }),
  );
  await until(async () => (await stack.sql(STUCK)).length >= 4);
  const others = [
    (await stack.forceRefresh(userId)).status,
    await call('', '/readyz'),
    await call(stack.key, '/v1/connections'),
  ];
  await release();
  expect([others, new Set(await Promise.all(flood))]).toEqual([[200, 200, 200], new Set([201])]);
});

test('a write that is waiting for its turn is not made once its key has been revoked', async () => {
  const users = await stack.importUsers(30);
  const { id, key } = await stack.createKey({ name: 'queued', scopes: ['connections:link'] });
  const release = await holding('LOCK disconnects');
  const queued = users.map((userId) => call(key, userPath(userId, '/connections/osc'), { method: 'DELETE' }));
  await until(async () => (await stack.sql(STUCK)).length >= 4);
  await stack.admin().delete(`/v1/api-keys/${id}`).expect(204);
  await release();
  const statuses = await Promise.all(queued);
  const kept = await Promise.all(users.map(async (userId) => (await stack.rows(userId)).length === 1));
  expect(kept).toContain(true);
  expect(statuses).toEqual(kept.map((connected) => (connected ? 401 : 204)));
});

test("one user's key, stuck at the database, leaves room for the other calls of its service", async () => {
  const userId = await stack.importUser();
  const { key } = (
    await stack
      .api()
      .post(userPath(userId, '/keys'))
      .send({ scopes: ['connections:read'] })
  ).body;
  const release = await holding('LOCK connections');
  const flood = Array.from({ length: 30 }, () => call(key, userPath(userId, '/connections')));
  await until(
    async () => (await stack.sql(`${STUCK} AND query LIKE '%ORDER BY user_id, provider%'`)).length >= 2,
  );
  const other = await call(stack.key, '/v1/providers');
  await release();
  expect([other, new Set(await Promise.all(flood))]).toEqual([200, new Set([200])]);
});
