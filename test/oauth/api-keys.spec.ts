import { openKeyForm, startKeyedApi } from '../support/keyed-api.js';
import { providersFile } from '../support/providers-file.js';
import { APP, uniqueName, userPath, useStack } from '../support/stack.js';
import { ticketIn, Visitor } from '../support/visitor.js';

let api;
const stack = useStack({
  env: async (stack) => {
    api = await startKeyedApi();
    stack.defer(api.close);
    const at = (path) => ({ ...api.entry, verifyUrl: path && api.url + path });
    const providers = {
      notes: api.entry,
      header: { ...at('/mcp'), tokenHeader: 'X-Api-Key' },
      untried: at(undefined),
      open: at('/open'),
      down: at('/down'),
      hosted: {
        auth: 'apiKey',
        params: { port: { pattern: '\\d+' } },
        apiOrigins: ['http://127.0.0.1:{port}'],
        verifyUrl: 'http://127.0.0.1:{port}/me',
      },
    };
    return { PROVIDERS_FILE: providersFile(stack, providers), LOG_LEVEL: 'debug' };
  },
});

async function formFor(provider = 'notes', userId = uniqueName()) {
  return { userId, ...(await openKeyForm(await stack.link({ userId, provider }))) };
}

const importKey = (userId, body, provider = 'notes') =>
  stack
    .api()
    .put(userPath(userId, `/connections/${provider}`))
    .send(body);
const keyOf = async (userId, provider = 'notes') =>
  (await stack.token(userId, { provider })).body.accessToken;

test('a key is kept only once its ticket is redeemed, never expires, and is nowhere in the clear', async () => {
  const key = api.issue();
  const { userId, send, visitor } = await formFor();
  expect((await send('sk-mistyped')).text).toContain('That key was refused');
  const { next } = await send(` \u200bBearer ${key}\r\n`);
  expect(next).toContain(`${APP}/done?ticket=`);
  expect(await stack.rows(userId)).toEqual([]);

  const { body } = await stack.redeem({ ticket: ticketIn(next), userId }).expect(200);
  expect(body).toMatchObject({ provider: 'notes', status: 'active', expiresAt: null, renewable: false });
  expect([await keyOf(userId), (await stack.rows(userId))[0].refresh_at]).toEqual([key, null]);

  const stored = await stack.sql(
    `SELECT encode(access_token, 'escape') FROM connections UNION ALL SELECT encode(secrets, 'escape') FROM flows`,
  );
  const everything = JSON.stringify([
    visitor.seen,
    stack.broker.logs(),
    await stack.events({ userId }),
    stored,
  ]);
  for (const secret of [key, 'sk-mistyped']) expect(everything).not.toContain(secret);
});

test("with a host per account, the form names the link's host and tries the key there", async () => {
  const [userId, params] = [uniqueName(), { port: new URL(api.url).port }];
  const { send } = await openKeyForm(await stack.link({ userId, provider: 'hosted', params }));
  expect((await send('sk-mistyped')).text).toMatch(new RegExp(`was refused.*calls to ${api.url}`, 's'));
  const { body } = await stack.redeem({ ticket: ticketIn((await send(api.issue())).next), userId });
  expect(body.params).toEqual(params);
});

test("another user's redemption gets nothing", async () => {
  const { userId, send } = await formFor();
  await stack.redeem({ ticket: ticketIn((await send(api.issue())).next), userId: 'other' }).expect(403);
  expect([await stack.rows(userId), await stack.rows('other')]).toEqual([[], []]);
});

test.each([
  ['notes', '  ', 'That is not a key'],
  ['notes', 'two\nlines', 'That is not a key'],
  ['notes', 'sk-…abcd', 'That is not a key'],
  ['notes', 'k'.repeat(4097), 'That is not a key'],
  ['header', 'sk-mistyped', 'That key was refused'],
  ['down', 'sk-unjudged', 'could not be tried'],
])('at %s, case %# leaves the form open and says why', async (provider, key, message) => {
  const { text } = await (await formFor(provider)).send(key);
  expect([text.includes(message), text.includes('name="key"')]).toEqual([true, true]);
  expect(JSON.stringify(stack.broker.logs())).not.toContain('sk-unjudged');
});

test('a link allows ten tries a minute, however often it is opened', async () => {
  const link = await stack.link({ userId: uniqueName(), provider: 'notes' });
  for (let tries = 0; tries < 10; tries++) await (await openKeyForm(link)).send('sk-mistyped');
  const before = api.requests.length;
  expect((await (await openKeyForm(link)).send(api.issue())).text).toContain('too many tries');
  expect(api.requests).toHaveLength(before);
});

test('only the form, in the browser that opened it, takes a key', async () => {
  const { state, send, visitor } = await formFor();
  const before = api.requests.length;
  expect((await send(api.issue(), { from: new Visitor() })).text).toContain('wrong_browser');
  expect(api.requests).toHaveLength(before);
  const callback = await visitor.visit(`${stack.url}/auth/callback/notes?state=${state}&code=sk-untried`);
  expect(callback.text).toContain('provider_mismatch');

  const consent = new URL((await visitor.visit(await stack.link({ userId: 'u' }))).location);
  const body = new URLSearchParams({ state: consent.searchParams.get('state'), key: 'k' });
  expect((await visitor.visit(`${stack.url}/auth/key`, { method: 'POST', body })).status).toBe(404);
});

test('the same key twice gives one ticket, and a later answer changes nothing', async () => {
  const key = api.issue();
  const { userId, send } = await formFor();
  const [first, second] = await Promise.all([send(key), send(key)]);
  expect(second.next).toBe(first.next);
  expect((await send(api.issue())).text).toContain('This form is used');
  expect((await send('', { step: '/cancel' })).text).toContain('This form is used');
  await stack.redeem({ ticket: ticketIn(first.next), userId }).expect(200);
  expect(await keyOf(userId)).toBe(key);
});

test('an import is tried first, and a bad one leaves the earlier key', async () => {
  const [userId, key] = [uniqueName(), api.issue()];
  await importKey(userId, { accessToken: api.issue() }).expect(200);
  await importKey(userId, { accessToken: ` ${key} ` }).expect(200);
  for (const [body, code, words, provider] of [
    [{ accessToken: 'sk-mistyped' }, 'reconnect_required', 'answered 401'],
    [{ accessToken: 'sk-mistyped' }, 'provider_unavailable', 'answered 503', 'down'],
    [{}, 'invalid_request', 'accessToken must be the API key'],
    [{ refreshToken: key }, 'invalid_request', 'Give it as accessToken'],
    [{ accessToken: key, expiresAt: '2100-01-01' }, 'invalid_request', 'no refreshToken or expiresAt'],
    [{ accessToken: key }, 'invalid_request', 'refreshToken is required', 'osc'],
  ]) {
    const reply = await importKey(userId, body, provider);
    expect(reply.body).toMatchObject({ code, detail: expect.stringContaining(words) });
    expect(reply.text).not.toContain('sk-');
  }
  expect(await keyOf(userId)).toBe(key);
});

describe('through the proxy', () => {
  let proxyKey;
  beforeAll(async () => ({ key: proxyKey } = await stack.createKey({ name: 'agent', scopes: ['proxy'] })));
  const call = (userId, provider = 'notes', host = new URL(api.url).host) =>
    stack.api(proxyKey).get(userPath(userId, `/proxy/${provider}/${host}/pages`));

  test.each([
    ['notes', (key) => ({ authorization: `Bearer ${key}` })],
    ['untried', (key) => ({ authorization: `Bearer ${key}` })],
    ['header', (key) => ({ 'x-api-key': key })],
  ])('%s gets the key in its header, and no other host does', async (provider, headersOf) => {
    const [userId, key] = [uniqueName(), api.issue()];
    await importKey(userId, { accessToken: key }, provider).expect(200);
    await call(userId, provider).expect(200);
    expect(api.requests.at(-1).headers).toMatchObject(headersOf(key));
    await call(userId, provider, new URL(stack.sandbox.url).host).expect(403);
  });

  test('a revoked key ends its connection, and a new one mends it', async () => {
    const [userId, key] = [uniqueName(), api.issue()];
    await importKey(userId, { accessToken: key }).expect(200);
    api.keys.delete(key);
    expect((await call(userId)).body.code).toBe('reconnect_required');
    expect(await stack.connection(userId)).toMatchObject({ lastError: { code: 'token_revoked' } });
    await importKey(userId, { accessToken: api.issue() }).expect(200);
    await call(userId).expect(200);
  });
});

test.each([
  ['a disconnect', '/connections/notes'],
  ['an erasure', ''],
])('%s deletes the key, also from a ticket, and keeps none to revoke', async (_name, path) => {
  const { userId, send } = await formFor();
  await importKey(userId, { accessToken: api.issue() }).expect(200);
  const { next } = await send(api.issue());
  await stack.api().delete(userPath(userId, path)).expect(204);
  await stack.redeem({ ticket: ticketIn(next), userId }).expect(400);
  expect([await stack.rows(userId), await stack.sql('SELECT id FROM revocations')]).toEqual([[], []]);
});

test('the list of providers says that it takes a key, and what is for OAuth is refused', async () => {
  const { items } = (await stack.api().get('/v1/providers')).body;
  const supportsOf = (name) => items.find((item) => item.name === name).supports;
  expect(supportsOf('notes')).toMatchObject({ apiKey: true, authorizationCode: false, revocation: false });
  expect(supportsOf('osc').apiKey).toBe(false);
  await expect(stack.link({ userId: 'u', provider: 'notes', scopes: ['a'] })).rejects.toThrow(
    'takes an API key',
  );
  await stack.api().post('/v1/device-flows').send({ userId: 'u', provider: 'notes' }).expect(400);
  await stack.api().get('/v1/providers/notes/token').expect(400);
  expect((await stack.cli(['providers', 'reregister', 'notes'])).stderr).toContain('takes an API key');
});

test('doctor tries each verifyUrl with a made-up key', async () => {
  const { findings } = JSON.parse((await stack.cli(['doctor', '--json'])).stdout);
  const ofKeys = findings.filter(({ check }) => / (notes|header|untried|open|down)$/.test(check));
  expect(ofKeys.map(({ check, result }) => `${result} ${check}`)).toEqual([
    'ok API keys for notes',
    'ok API keys for header',
    'ok API keys for untried',
    'warn API keys for open',
    'fail API keys for down',
  ]);
});

test.each([
  ['notes', () => api.issue(), /ok +API key:.*\nok +wrong key/],
  ['open', () => api.issue(), /warn +wrong key/i],
  ['notes', () => 'sk-mistyped', /FAIL +API key:.* answered 401/],
  ['untried', () => api.issue(), /Remedy: Set verifyUrl/],
])('providers try %s reads a key and does not show it (%#)', async (provider, keyToTry, report) => {
  const key = keyToTry();
  const { stdout, stderr } = await stack.cli(['providers', 'try', provider], {}, { input: `${key}\n` });
  expect(stdout).toMatch(report);
  expect(stdout + stderr).not.toContain(key);
});
