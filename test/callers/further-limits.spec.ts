import { createHash } from 'node:crypto';
import { AUDIENCE, callersFile, startJwtIssuer } from '../support/jwt-issuer.js';
import { userPath, useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const LATER = { nodeArgs: ['--import', new URL('../support/further-limits.js', import.meta.url).href] };
const scopes = ['connections:read', 'proxy'];
const FURTHER = { namePrefix: 'ab', maxThings: 0, heldCalls: ['DELETE a, b'] };
const FIRST = {
  providers: ['osc'],
  oscServices: ['encore'],
  proxyRules: ['GET a.example/**'],
  rateLimit: 500,
};

/** The statements with which the releases look a key up. */
const LOOKUPS = {
  bfb1de8: `
    SELECT key_hash AS hash, id, name, scopes, providers, osc_services AS "oscServices"
    FROM api_keys
    WHERE key_hash = ANY($1) AND (expires_at IS NULL OR expires_at > now())`,
  '6fcf0a0': `
    SELECT key_hash AS "keyHash", id, name, scopes, providers, osc_services AS "oscServices",
      proxy_rules AS "proxyRules", CASE WHEN expires_at <= now() THEN 'expired' END AS ended,
      date_part('epoch', expires_at - now()) * 1000 AS "msLeft", rate_limit AS "rateLimit"
    FROM api_keys WHERE key_hash = ANY($1)
    UNION ALL
    SELECT key_hash, id, name, '{}', '{}', '{}', '{}', 'revoked', NULL, NULL
    FROM revoked_keys WHERE key_hash = ANY($1)`,
  '6fcf0a0 user keys': `
    SELECT key_hash AS "keyHash", caller, date_part('epoch', expires_at - now()) * 1000 AS "msLeft",
      coalesce((SELECT extract(epoch FROM at)::text FROM markers WHERE name = 'user keys ended'), '') AS edition
    FROM user_keys WHERE key_hash = ANY($1)`,
};

const stack = useStack();
let later, issuer, laterEnv;

beforeAll(async () => {
  issuer = await startJwtIssuer(stack);
  const job = { issuer: issuer.url, audience: AUDIENCE, claims: { sub: 'job' }, scopes, ...FURTHER };
  laterEnv = { CALLERS_FILE: callersFile(stack, { job }) };
  later = await stack.addReplica(laterEnv, LATER);
});

const hashOf = (key) => createHash('sha256').update(key).digest('hex');
const lookUp = (release, key) => stack.sql(LOOKUPS[release], [[hashOf(key)]]);
const create = (fields) =>
  stack
    .admin(later)
    .post('/v1/api-keys')
    .send({ name: 'limited', scopes, ...fields });
const mint = (key, fields = {}) =>
  stack
    .api(key, later)
    .post(userPath('ann', '/keys'))
    .send({ scopes, ...fields });
const keyFrom = async (request) => (await request.expect(201)).body.key;
const statusAt = async (broker, key) =>
  (await stack.api(key, broker).get(userPath('ann', '/connections'))).status;

test('a key with a further limit works only where that limit is known', async () => {
  const limited = await keyFrom(create(FURTHER));
  const keys = [
    limited,
    await keyFrom(mint(limited)),
    await keyFrom(mint(await keyFrom(create({})), { namePrefix: 'a' })),
  ];
  for (const key of keys) {
    expect([await statusAt(later, key), await statusAt(stack.broker, key)]).toEqual([200, 401]);
    for (const release of Object.keys(LOOKUPS)) expect(await lookUp(release, key)).toEqual([]);
  }
});

test('a key with only the first limits is stored as the releases read it', async () => {
  const { key, id } = (await create(FIRST).expect(201)).body;
  const userKey = await keyFrom(mint(key, { proxyRules: ['GET a.example/b'] }));
  expect(await lookUp('bfb1de8', key)).toMatchObject([
    { scopes, providers: ['osc'], oscServices: ['encore'] },
  ]);
  expect(await lookUp('6fcf0a0', key)).toMatchObject([{ scopes, ...FIRST, ended: null }]);
  const [{ caller }] = await lookUp('6fcf0a0 user keys', userKey);
  const proxyRules = [FIRST.proxyRules, ['GET a.example/b']];
  expect(caller).toEqual({ id, name: 'limited', userId: 'ann', scopes, ...FIRST, proxyRules });
  expect([await statusAt(stack.broker, key), await statusAt(stack.broker, userKey)]).toEqual([200, 200]);
});

test("a release's revocation ends a key with a further limit, and those that it minted", async () => {
  const { key, id } = (await create(FURTHER).expect(201)).body;
  const userKey = await keyFrom(mint(key));
  expect(await statusAt(later, userKey)).toBe(200);
  await stack.sql('DELETE FROM api_keys WHERE id = $1::uuid RETURNING id, name', [id]);
  await until(async () => (await statusAt(later, key)) === 401 && (await statusAt(later, userKey)) === 401);
  await until(async () =>
    (await stack.events({ type: 'api_key.refused' })).some(({ detail }) => detail.reason === 'revoked'),
  );
});

test('the table refuses a row that has lost its further limits, or that a release could find', async () => {
  const { id } = (await create(FURTHER).expect(201)).body;
  for (const change of ['further_limits = NULL', "key_hash = 'plain'"])
    await expect(stack.sql(`UPDATE api_keys SET ${change} WHERE id = $1`, [id])).rejects.toThrow(
      'further_limits',
    );
});

test('the API documents, checks and narrows a further limit', async () => {
  const { schemas } = (await stack.admin(later).get('/openapi.json')).body.components;
  for (const name of ['NewApiKey', 'ApiKey', 'NewUserKey', 'JwtCaller'])
    expect(schemas[name].properties).toMatchObject({
      namePrefix: { type: 'string' },
      maxThings: { type: 'integer' },
      heldCalls: { type: 'array' },
    });
  const { body } = await create({ ...FURTHER, maxThings: 5 });
  expect(body).toMatchObject({ ...FURTHER, maxThings: 5, providers: null });
  const refusals = [
    [create({ namePrefix: 'A' }), 400, 'namePrefix must be lower-case letters.'],
    [create({ maxThings: 0 }), 400, 'maxThings needs namePrefix.'],
    [create({ scopes: ['admin'], namePrefix: 'a' }), 400, 'scopes must not hold admin'],
    [mint(body.key, { namePrefix: 'a' }), 403, 'namePrefix must start with ab.'],
    [mint(body.key, { maxThings: 6 }), 403, "maxThings must be at most this key's own, 5."],
  ];
  for (const [request, status, detail] of refusals)
    expect((await request.expect(status)).body.detail).toContain(detail);
  await mint(body.key, { maxThings: 4 }).expect(201);
});

test("an entry's further limits are listed, and pass to the keys that it mints", async () => {
  expect((await stack.admin(later).get('/v1/callers')).body.items).toMatchObject([FURTHER]);
  const input = await keyFrom(mint(await issuer.sign({ sub: 'job' }), { heldCalls: ['PUT c'] }));
  const { stdout } = await stack.cli(['callers', 'check'], laterEnv, { ...LATER, input });
  expect(stdout).toMatch(/^Name prefix +ab\nMost things +0\nHeld calls +DELETE a, b; PUT c$/m);
});

test('the command line takes a further limit', async () => {
  const flags = ['--name-prefix', 'ab', '--max-things', '0', '--held-calls', 'DELETE a, b'];
  const { stdout } = await stack.cli(
    ['api-keys', 'create', 'typed', '--scopes', 'proxy', ...flags, '--json'],
    {},
    LATER,
  );
  expect(JSON.parse(stdout)).toMatchObject(FURTHER);
});

test('the console asks for a further limit, and shows it', async () => {
  const operator = new Visitor();
  const visit = (path, fields = undefined) =>
    operator.visit(
      `${later.url}/console${path}`,
      fields && { method: 'POST', body: new URLSearchParams(fields) },
    );
  await visit('/login', { key: stack.env.ADMIN_KEY });
  const form = (await visit('/api-keys/new')).text;
  for (const name of Object.keys(FURTHER)) expect(form).toContain(`name="${name}"`);
  const [, csrf] = /name="csrf" value="([^"]+)"/.exec(form);
  const fields = {
    csrf,
    name: 'form',
    scopes: 'proxy',
    namePrefix: '',
    maxThings: '7',
    heldCalls: 'x y\r\nz',
  };
  expect((await visit('/api-keys', fields)).text).toContain('Most things needs namePrefix.');
  await visit('/api-keys', { ...fields, namePrefix: 'qr' });
  const page = (await visit('/api-keys')).text.replace(/<[^>]+>/g, '').replace(/\s+/g, ' ');
  expect(page).toContain('Name prefix qr Most things 7 Held calls x y, z');
});
