import { createHash } from 'node:crypto';
import { localServer } from '../support/local-server.js';
import { userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const SERVICE = 'eyevinn-test-adserver';
// A token in the environment is what the SDK falls back to, and must never be used.
const stack = useStack({ env: { PROVIDER_TIMEOUT_MS: '2000', OSC_ACCESS_TOKEN: 'the-operators-own' } });
const ask = (userId, fields = {}, key = stack.key) =>
  stack
    .api(key)
    .post(userPath(userId, '/service-tokens'))
    .send({ serviceId: SERVICE, ...fields });
const instances = (userId, serviceId = SERVICE, key = stack.key) =>
  stack.api(key).get(userPath(userId, `/instances/${serviceId}`));
beforeEach(() => {
  stack.sandbox.configure({ serviceTokenSeconds: 3600 });
  stack.sandbox.resetStats();
});

test('concurrent and later askers share one token, and users share none', async () => {
  const [userId, other] = [await stack.importUser(), await stack.importUser()];
  const replies = [
    ...(await Promise.all(Array.from({ length: 20 }, () => ask(userId).expect(200)))),
    await ask(userId),
  ];
  expect(new Set(replies.map(({ body }) => body.token)).size).toBe(1);
  expect(stack.sandbox.stats().serviceTokensIssued).toBe(1);
  expect(Date.parse(replies[0].body.expiresAt) - Date.now()).toBeGreaterThan(3_500_000);
  expect((await ask(other)).body.token).not.toBe(replies[0].body.token);
});

test("a token is renewed before OSC's expiry", async () => {
  stack.sandbox.configure({ serviceTokenSeconds: 3 });
  const userId = await stack.importUser();
  const first = (await ask(userId).expect(200)).body;
  expect(first.expiresIn).toBeLessThanOrEqual(4);
  await until(async () => (await ask(userId).expect(200)).body.token !== first.token);
});

test('in an outage a token is served until it expires, and no longer', async () => {
  stack.sandbox.configure({ serviceTokenSeconds: 3 });
  const userId = await stack.importUser();
  await ask(userId).expect(200);
  stack.sandbox.addFault({ endpoint: 'platform', kind: 'reply', status: 503 });
  await until(async () => {
    const askedAt = Date.now();
    const { status, body } = await ask(userId);
    if (status === 200) expect(Date.parse(body.expiresAt)).toBeGreaterThan(askedAt);
    return status === 503;
  });
});

test('a token is gone at disconnect, and does not return with the next grant', async () => {
  const userId = await stack.importUser();
  const { token } = (await ask(userId)).body;
  await stack.api().delete(userPath(userId, '/connections/osc'));
  await ask(userId).expect(404);
  await stack.importUser(userId);
  expect((await ask(userId).expect(200)).body.token).not.toBe(token);
});

test('a rejected token is replaced, but not over and over', async () => {
  const userId = await stack.importUser();
  const reject = ({ body }) =>
    ask(userId, { rejectedToken: createHash('sha256').update(body.token).digest('hex') });
  const first = await ask(userId);
  const second = await reject(first).expect(200);
  expect(second.body.token).not.toBe(first.body.token);
  await reject(second).expect(429);
});

test('instances are listed, and asking subscribes the workspace', async () => {
  const userId = await stack.importUser();
  expect((await instances(userId).expect(200)).body).toMatchObject({ items: [{ name: 'welcome' }] });
  await instances(userId, 'valkey-io-valkey').expect(200, { items: [] });
  expect((await instances(userId, 'no-such-service').expect(404)).body.code).toBe('unknown_service');
  await instances(userId, '..%2Fother').expect(400);
});

test('a key that is limited to services gets those, and never the PAT', async () => {
  const userId = await stack.importUser();
  const { key } = await stack.createKey({
    name: 'ads',
    scopes: ['service-tokens:read', 'tokens:read'],
    oscServices: [SERVICE],
  });
  await ask(userId, {}, key).expect(200);
  await ask(userId, { serviceId: 'minio-minio' }, key).expect(403);
  await instances(userId, 'minio-minio', key).expect(403);
  await stack.api(key).get(userPath(userId, '/token')).expect(403);
});

test('a 401 causes one refresh and one retry', async () => {
  const userId = await stack.importUser();
  await instances(userId).expect(200);
  stack.sandbox.revokeAccessTokens(userId);
  await instances(userId).expect(200);
  expect(stack.sandbox.stats().refreshes).toBe(1);

  stack.sandbox.addFault({ endpoint: 'platform', kind: 'reply', status: 401 });
  await instances(userId).expect(503);
  expect(stack.sandbox.stats().refreshes).toBe(2);
});

test.each([
  { kind: 'hang' },
  { kind: 'reply', status: 500, body: { message: 'hunter2' } },
  { kind: 'reply', status: 200, body: '<html>' },
])('a platform fault %j is a 503 that quotes nothing', async (fault) => {
  const userId = await stack.importUser();
  stack.sandbox.addFault({ endpoint: 'platform', ...fault });
  const { body, text } = await instances(userId).expect(503);
  expect(body.code).toBe('provider_unavailable');
  expect(text).not.toContain('hunter2');
});

describe('a refusal by the platform', () => {
  const reply = (fields) =>
    stack.sandbox.addFault({ endpoint: 'platform', kind: 'reply', times: 1, ...fields });
  let apiUrl;
  beforeAll(async () => {
    const { accessToken } = (await stack.token(await stack.importUser('subscriber'))).body;
    await ask('subscriber').expect(200);
    const headers = { 'x-pat-jwt': `Bearer ${accessToken}` };
    const services = await (await fetch(`${stack.sandbox.url}/mysubscriptions`, { headers })).json();
    ({ apiUrl } = services.find(({ serviceId }) => serviceId === SERVICE));
  });
  const catalogue = (services) => ({ status: 200, body: services });
  const subscribed = () => catalogue([{ serviceId: SERVICE, apiUrl }]);
  const minted = { status: 200, body: { token: 't' } };
  const before = {
    'the catalogue': () => [],
    subscribing: () => [catalogue([])],
    minting: () => [subscribed()],
    "the service's host": () => [subscribed(), minted, subscribed()],
  };
  const refusedAt = async (step, refusal) => {
    const userId = await stack.importUser();
    for (const each of [...before[step](), refusal]) reply(each);
    return { userId, response: await instances(userId) };
  };

  test.each(Object.keys(before))("at %s passes on a 429's Retry-After", async (step) => {
    // An empty body that claims to be JSON must not hide the status.
    const headers = { 'retry-after': '120', 'content-type': 'application/json' };
    const { response } = await refusedAt(step, { status: 429, headers, body: '' });
    expect([response.body.code, response.headers['retry-after']]).toEqual(['provider_unavailable', '120']);
  });

  test('that asks for patience, also by a date, does not cost the service token', async () => {
    const headers = { 'retry-after': new Date(Date.now() + 600_000).toUTCString() };
    const { userId, response } = await refusedAt("the service's host", { status: 503, headers });
    expect(Number(response.headers['retry-after'])).toBeGreaterThan(300);
    expect((await ask(userId)).body.token).toBe('t');
  });

  test.each([
    ['the catalogue', 404, 'application/json', 'provider_unavailable'],
    ['subscribing', 404, 'application/json', 'unknown_service'],
    ['minting', 404, 'application/json', 'unknown_service'],
    ['minting', 404, 'text/html', 'provider_unavailable'],
    ["the service's host", 404, 'application/json', 'provider_unavailable'],
    ["the service's host", 400, 'application/json', 'provider_unavailable'],
  ])('at %s with %d in %s is %s', async (step, status, type, code) => {
    const { response } = await refusedAt(step, { status, headers: { 'content-type': type }, body: '{}' });
    expect(response.body.code).toBe(code);
    expect(response.body.detail.includes('its host')).toBe(step === "the service's host");
  });
});

test('a catalogue that names a host outside OSC gets no token sent there', async () => {
  const userId = await stack.importUser();
  await ask(userId).expect(200);
  const elsewhere = await localServer(() => ({ body: [] }));
  stack.defer(elsewhere.close);
  stack.sandbox.addFault({
    endpoint: 'platform',
    kind: 'reply',
    status: 200,
    body: [{ serviceId: SERVICE, apiUrl: elsewhere.url }],
  });
  await instances(userId).expect(503);
  expect(elsewhere.requests).toEqual([]);
});

test.each([
  ['its only caller', false],
  ['one of two callers', true],
])(
  'when the key of %s is revoked during the look-up, a subscription is made only for the other',
  async (_, shared) => {
    const userId = await stack.importUser();
    const serviceId = 'valkey-io-valkey';
    const { id, key } = await stack.createKey({ name: 'doomed', scopes: ['service-tokens:read'] });
    const held = stack.sandbox.holdNextReply({ endpoint: 'platform' });
    const asking = ask(userId, { serviceId }, key).then(({ status }) => status);
    await held.reached;
    const other = shared && ask(userId, { serviceId }).then(({ status }) => status);
    await stack.admin().delete(`/v1/api-keys/${id}`).expect(204);
    held.release();
    expect([await asking, await other]).toEqual([401, shared && 200]);
    const headers = { 'x-pat-jwt': `Bearer ${(await stack.token(userId)).body.accessToken}` };
    const subscribed = await (await fetch(`${stack.sandbox.url}/mysubscriptions`, { headers })).text();
    expect(subscribed.includes(serviceId)).toBe(shared);
  },
);
