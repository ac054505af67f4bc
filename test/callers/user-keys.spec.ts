import pg from 'pg';
import { MAX_LIVE_KEYS } from '../../apps/broker/src/callers/user-keys/user-keys.repository.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const stack = useStack({ replicas: 2 });
const READ = { scopes: ['tokens:read'] };

const newMinter = (fields = {}) =>
  stack.createKey({ name: uniqueName(), scopes: ['tokens:read', 'connections:read', 'proxy'], ...fields });
const mint = (minter, userId, fields: object = READ) =>
  stack.api(minter.key).post(userPath(userId, '/keys')).send(fields);
const keyFor = async (minter, userId, fields: object = READ) =>
  (await mint(minter, userId, fields).expect(201)).body.key;
/** At the other replica than the one that mints and ends keys. */
const read = (key, userId, rest = '/token') => stack.api(key, stack.brokers[1]).get(userPath(userId, rest));
const secondsLeft = ({ expiresAt }) => Math.round((Date.parse(expiresAt) - Date.now()) / 60_000) * 60;

test("it lasts 15 minutes unless asked, a day at most, and never past its minter's end", async () => {
  const minter = await newMinter();
  expect(secondsLeft((await mint(minter, 'u')).body)).toBe(900);
  expect(secondsLeft((await mint(minter, 'u', { ...READ, expiresIn: 86_400 })).body)).toBe(86_400);
  const expiresAt = new Date(Date.now() + 300_000).toISOString();
  expect((await mint(await newMinter({ expiresAt }), 'u')).body).toEqual({
    id: expect.any(String),
    key: expect.stringMatching(/^obu_/),
    expiresAt,
  });
});

test.each([
  { expiresIn: 86_401 },
  { expiresIn: 0 },
  { scopes: [] },
  { scopes: ['connections:link'] },
  { providers: [] },
  { oscServices: [] },
  { scopes: ['proxy'], proxyRules: [] },
  { proxyRules: ['GET a/b'] },
])('%j is refused as input', async (fields) => {
  const { body } = await mint(await newMinter(), 'u', { ...READ, ...fields }).expect(400);
  expect(body.detail).toContain(Object.keys(fields).at(-1));
});

test("limits that are left out are the minter's", async () => {
  const userId = await stack.importUser();
  const rules = ['GET money.svc.prod.osaas.io/mytokencount'];
  const minter = await newMinter({ oscServices: ['encore'], proxyRules: rules });
  const key = await keyFor(minter, userId, { scopes: ['tokens:read', 'proxy'] });
  await read(key, userId).expect(403);
  await read(key, userId, '/proxy/osc/money.svc.prod.osaas.io/mytokencount').expect(200);
  await read(key, userId, '/proxy/osc/money.svc.prod.osaas.io/mytenantplan').expect(403);
  await read(await keyFor(await newMinter({ providers: ['corp'] }), userId), userId).expect(403);
});

test('its workspace is the default, and the only one that it is told of', async () => {
  const userId = await stack.importUser();
  await stack.importUser(userId, 'second');
  const key = await keyFor(await newMinter(), userId, {
    scopes: ['tokens:read', 'connections:read', 'proxy'],
    workspace: 'second',
  });
  expect((await read(key, userId).expect(200)).body.workspace).toBe('second');
  expect((await read(key, userId, '/connections')).body.items.map(({ workspace }) => workspace)).toEqual([
    'second',
  ]);
  await read(key, userId, '/proxy/osc/money.svc.prod.osaas.io/mytokencount').expect(200);
});

// The last two are the statements of a replica that knows nothing of user keys.
test.each([
  ['a revocation', ({ id }) => stack.admin().delete(`/v1/api-keys/${id}`).expect(204)],
  ['an erasure', (_, userId) => stack.api().delete(userPath(userId)).expect(204)],
  ["an earlier release's revocation", ({ id }) => stack.sql('DELETE FROM api_keys WHERE id = $1', [id])],
  [
    "an earlier release's erasure",
    (_, userId) => stack.sql(`INSERT INTO erasures VALUES (sha256(convert_to($1, 'UTF8')), now())`, [userId]),
  ],
])('%s ends it within a second, even while other keys keep the replica busy', async (_, end) => {
  const [minter, userId, otherId] = [await newMinter(), await stack.importUser(), await stack.importUser()];
  const [key, otherKey] = [await keyFor(minter, userId), await keyFor(await newMinter(), otherId)];
  await read(key, userId).expect(200);
  await end(minter, userId);
  const endedAt = performance.now();
  await until(async () => (await read(otherKey, otherId).expect(200)) && performance.now() > endedAt + 1000);
  await stack.importUser(userId);
  await read(key, userId).expect(401);
});

test('it ends at its expiry, although checks of other keys vouch for it until then', async () => {
  const [minter, userId] = [await newMinter(), await stack.importUser()];
  const other = await keyFor(minter, userId);
  const { key, expiresAt } = (await mint(minter, userId, { ...READ, expiresIn: 3 })).body;
  await read(key, userId).expect(200);
  await until(async () => (await read(other, userId).expect(200)) && Date.now() > Date.parse(expiresAt) + 5);
  await read(key, userId).expect(401);
});

test("it is audited, and counts as used, under its minter's name, and is stored only as a hash apart from API keys", async () => {
  const [minter, userId] = [await newMinter(), await stack.importUser()];
  const key = await keyFor(minter, userId);
  await read(key, userId).expect(200);
  await read(key, 'another').expect(403);
  const ofMinter = () => stack.events({ apiKey: minter.id, userId });
  await until(async () => (await ofMinter()).length === 3);
  expect((await ofMinter()).map(({ type, apiKeyName }) => [type, apiKeyName]).sort()).toEqual(
    ['access.refused', 'token.delivered', 'user_key.created'].map((type) => [type, minter.name]),
  );
  const listed = async () =>
    (await stack.admin().get('/v1/api-keys')).body.items.find(({ id }) => id === minter.id);
  expect(minter.lastUsedAt).toBeNull();
  await until(async () => (await listed()).lastUsedAt);
  const stored = JSON.stringify([
    await stack.sql('SELECT * FROM user_keys'),
    await ofMinter(),
    stack.brokers[1].stdout,
  ]);
  expect(stored).not.toContain(key.slice(4));
  await read(key.replace('obu_', 'obk_'), userId).expect(401);
});

test("a minter's live keys for one user are limited, which holds up no other user and no other minter", async () => {
  const minter = await newMinter();
  await keyFor(minter, 'busy');
  await stack.sql(
    `INSERT INTO user_keys SELECT key_hash || n, user_hash, minter_id, api_key_id, caller, expires_at
     FROM user_keys, generate_series(2, $2) n WHERE minter_id = $1`,
    [minter.id, MAX_LIVE_KEYS],
  );
  await mint(minter, 'busy').expect(429);
  await keyFor(minter, 'idle');
  await keyFor(await newMinter(), 'busy');
});

test('asking for more is audited, and the refusals of one user do not hide those of another', async () => {
  const minter = await newMinter({ providers: ['osc'] });
  for (const provider of ['a', 'b'])
    await mint(minter, 'greedy', { ...READ, providers: [provider] }).expect(403);
  for (const userId of ['one', 'two']) await read(await keyFor(minter, userId), 'another').expect(403);
  const refused = async () =>
    (await stack.events({ apiKey: minter.id, type: 'access.refused' })).map(({ userId }) => userId);
  await until(async () => new Set(await refused()).size === 3);
});

test("the refusals of a minter's user keys count for each user, and not against one allowance", async () => {
  const minter = await newMinter();
  const users = Array.from({ length: 35 }, uniqueName);
  for (const userId of users) await read(await keyFor(minter, userId), 'another').expect(403);
  const refused = () => stack.events({ apiKey: minter.id, type: 'access.refused' });
  await until(async () => (await refused()).some(({ userId }) => [null, users.at(-1)].includes(userId)));
  expect((await refused()).map(({ userId }) => userId).sort()).toEqual(users.sort());
});

test("an admin key's rate limit and expiry pass to the keys that it makes, which may only be tighter", async () => {
  const [sooner, expiresAt, later] = [1, 2, 3].map((hours) =>
    new Date(Date.now() + hours * 3_600_000).toISOString(),
  );
  const maker = await newMinter({ scopes: ['admin'], rateLimit: 50, expiresAt });
  const make = (fields) =>
    stack
      .api(maker.key)
      .post('/v1/api-keys')
      .send({ name: 'made', ...READ, ...fields });
  for (const none of [{}, { rateLimit: null, expiresAt: null }])
    expect((await make(none).expect(201)).body).toMatchObject({ rateLimit: 50, expiresAt });
  for (const limits of [
    { rateLimit: 50, expiresAt },
    { rateLimit: 1, expiresAt: sooner },
  ])
    expect((await make(limits).expect(201)).body).toMatchObject(limits);
  expect((await make({ rateLimit: 51 }).expect(403)).body.detail).toContain('rateLimit');
  expect((await make({ expiresAt: later }).expect(403)).body.detail).toContain('expiresAt');
});

test('mints that wait for the database leave the pool to other callers', async () => {
  const [minter, userId] = [await newMinter(), await stack.importUser()];
  const blocker = new pg.Client(stack.databaseUrl);
  await blocker.connect();
  await blocker.query('BEGIN; LOCK user_keys IN EXCLUSIVE MODE');
  const mints = Promise.all(Array.from({ length: 30 }, (_, user) => mint(minter, `u${user}`)));
  const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND query LIKE '%INSERT INTO user_keys%' AND wait_event_type = 'Lock'`;
  await until(async () => (await stack.sql(waiting)).length >= 2);
  await stack.connection(userId);
  expect(await stack.sql(waiting)).toHaveLength(2);
  await blocker.end();
  expect(new Set((await mints).map(({ status }) => status))).toEqual(new Set([201]));
});
