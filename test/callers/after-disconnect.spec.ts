import pg from 'pg';
import { userPath, useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const PAGE = 'https://page.example.com';
const BALANCE = 'money.svc.prod.osaas.io/mytokencount';
const SCOPES = ['tokens:read', 'service-tokens:read', 'connections:read', 'proxy'];
const stack = useStack({
  replicas: 2,
  env: { BROWSER_PROXY_ORIGINS: PAGE, BROWSER_PROXY_RULES: `GET ${BALANCE}` },
});

let minter;
beforeAll(async () => void (minter = await stack.createKey({ name: 'minter', scopes: SCOPES })));

const keyFor = async (userId) =>
  (await stack.api(minter.key).post(userPath(userId, '/keys')).send({ scopes: SCOPES }).expect(201)).body.key;
const disconnect = ({ userId, workspace }) =>
  stack.api().delete(userPath(userId, '/connections/osc')).query({ workspace }).expect(204);
/** At the other replica than the one that mints and disconnects. */
const read = (key, { userId, workspace }) =>
  stack.api(key, stack.brokers[1]).get(userPath(userId, '/token')).query({ workspace });
const fromPage = async ({ visitor }) =>
  (
    await visitor.visit(`${stack.url}/auth/proxy/${BALANCE}`, {
      headers: { origin: PAGE, 'broker-request': '1' },
    })
  ).status;

/** The status of each way to a connection, and whether it is listed. */
async function reach(key, { userId, workspace }) {
  const api = stack.api(key, stack.brokers[1]);
  const replies = await Promise.all([
    read(key, { userId, workspace }),
    api.post(userPath(userId, '/token/refresh')).send({ workspace, rejectedTokenId: 'another' }),
    api.post(userPath(userId, '/service-tokens')).send({ workspace, serviceId: 'minio-minio' }),
    api.get(userPath(userId, `/proxy/osc/${BALANCE}`)).set('Broker-Workspace', workspace),
  ]);
  const { items } = (await api.get(userPath(userId, '/connections')).expect(200)).body;
  return [...replies.map(({ status }) => status), items.some((item) => item.workspace === workspace)];
}
const ALL = [200, 200, 200, 200, true];
const NONE = [404, 404, 404, 404, false];

test('a key from before a disconnect reaches that connection in no way, and its others in every way', async () => {
  const me = await stack.signIn();
  const other = await stack.signIn(me.user, 'second');
  const key = await keyFor(me.userId);
  expect(await reach(key, me)).toEqual(ALL);
  await disconnect(me);
  const between = await keyFor(me.userId);
  await stack.signIn(me.user);
  expect(await reach(key, me)).toEqual(NONE);
  expect((await read(key, me)).body).toMatchObject({
    code: 'not_connected',
    detail: expect.stringContaining('Mint a new key'),
  });
  expect([await reach(key, other), await reach(between, me), await reach(minter.key, me)]).toEqual([
    ALL,
    ALL,
    ALL,
  ]);
  await stack.signIn(me.user);
  await read(key, me).expect(404);
});

test("a key from before the user's first connection works, and connecting again ends nothing", async () => {
  const key = await keyFor('osc:newcomer');
  const me = await stack.signIn('newcomer');
  await stack.signIn(me.user);
  expect([await reach(key, me), await fromPage(me)]).toEqual([ALL, 200]);
});

test.each([
  [
    'another browser',
    async ({ user }) => {
      const { visitor } = await stack.signIn(user);
      await visitor.visit(`${stack.url}/auth/disconnect`, { method: 'POST', headers: { origin: PAGE } });
    },
  ],
  // All that an earlier release, or the expiry of an idle connection, does.
  ['a bare deletion', ({ userId }) => stack.sql('DELETE FROM connections WHERE user_id = $1', [userId])],
  ['an erasure', ({ userId }) => stack.api().delete(userPath(userId)).expect(204)],
])('after a disconnect by %s and an import, neither a key nor a session is back', async (_, end) => {
  const me = await stack.signIn();
  const key = await keyFor(me.userId);
  const grant = stack.sandbox.issueGrant({ userId: me.user, workspace: me.workspace });
  await read(key, me).expect(200);
  await end(me);
  await stack.api().put(userPath(me.userId, '/connections/osc')).send(grant).expect(200);
  expect([401, 404]).toContain((await read(key, me)).status);
  expect([await fromPage(me), (await me.visitor.visit(`${stack.url}/auth/session`)).status]).toEqual([
    401, 401,
  ]);
  await read(await keyFor(me.userId), me).expect(200);
});

test('the session of another workspace stays, and the browser that signs in anew is let in', async () => {
  const me = await stack.signIn();
  const other = await stack.signIn(me.user, 'second');
  await disconnect(me);
  const back = await stack.signIn(me.user);
  expect([await fromPage(me), await fromPage(other), await fromPage(back)]).toEqual([401, 200, 200]);
});

test('a key with no time of minting, as from before an upgrade, works until a disconnect', async () => {
  const me = await stack.signIn();
  const key = await keyFor(me.userId);
  await stack.sql(`UPDATE user_keys SET created_at = NULL WHERE caller->>'userId' = $1`, [me.userId]);
  await read(key, me).expect(200);
  await disconnect(me);
  await stack.signIn(me.user);
  await read(key, me).expect(404);
});

test('`end-sessions` ends every session and user key on every replica, and no grant or API key', async () => {
  const [me, operator] = [await stack.signIn(), new Visitor()];
  const key = await keyFor(me.userId);
  const body = new URLSearchParams({ key: stack.env.ADMIN_KEY });
  await operator.visit(`${stack.url}/console/login`, { method: 'POST', body });
  const inConsole = async () => (await operator.visit(`${stack.url}/console/api-keys`)).status === 200;
  expect([await inConsole(), (await read(key, me)).status]).toEqual([true, 200]);

  const { stdout } = await stack.cli(['end-sessions', '--json']);
  expect(JSON.parse(stdout)).toMatchObject({ consoleSessions: 1 });
  // A key that is in use vouches for the others that a replica remembers.
  const later = await keyFor(me.userId);
  const endedAt = performance.now();
  await until(async () => (await read(later, me).expect(200)) && performance.now() > endedAt + 1000);
  await read(key, me).expect(401);
  expect([await inConsole(), await fromPage(me)]).toEqual([false, 401]);
});

test('a new connection finds what came before it by indexes, since those tables are large', async () => {
  const client = new pg.Client(stack.databaseUrl);
  await client.connect();
  stack.defer(() => client.end());
  await client.query(`BEGIN; SET LOCAL enable_seqscan = off;
    INSERT INTO connections (user_id, provider, workspace, token_id, access_token) VALUES ('u', 'osc', 'w', 't', '')`);
  const { rows } = await client.query('SELECT relname FROM pg_stat_xact_user_tables WHERE seq_scan > 0');
  await client.query('ROLLBACK');
  expect(rows).toEqual([]);
});
