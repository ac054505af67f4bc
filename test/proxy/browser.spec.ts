import { localServer } from '../support/local-server.js';
import { rawRequest } from '../support/raw-request.js';
import { uniqueName, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const PAGE = 'https://page.example.com';
const BALANCE = 'money.svc.prod.osaas.io/mytokencount';
const RULES = [`GET ${BALANCE}`, '* deploy.svc.prod.osaas.io/**', '* *.*.auto.sandbox.osaas.io/**'];
const stack = useStack({
  env: { BROWSER_PROXY_ORIGINS: PAGE, BROWSER_PROXY_RULES: RULES.join(', '), BROWSER_PROXY_RATE_LIMIT: '30' },
});

let me;
beforeEach(async () => void (me = await stack.signIn()));

async function call(target, { headers = {}, who = me, broker = stack.broker, ...init } = {}) {
  const all = Object.entries({ origin: PAGE, 'broker-request': '1', ...headers }).filter(
    ([, value]) => value,
  );
  const reply = await who.visitor.visit(`${broker.url}/auth/proxy/${target}`, {
    ...init,
    headers: Object.fromEntries(all),
  });
  return { ...reply, error: reply.headers.get('broker-error') };
}
const instanceOf = ({ workspace }) => `${workspace}-welcome.eyevinn-test-adserver.auto.sandbox.osaas.io/`;

test("a page acts in its session's workspace alone, sees no token, and shows on the user's page", async () => {
  await stack.signIn(me.user, 'second');
  const [own, other] = [await call(instanceOf(me)), await call(instanceOf({ workspace: 'second' }))];
  expect([(await call(BALANCE)).status, own.status, other.error]).toEqual([200, 200, 'destination_refused']);
  expect(
    stack.sandbox.secrets().filter((secret) => me.visitor.seen.slice(-3).join().includes(secret)),
  ).toEqual([]);
  await until(async () => (await me.visitor.visit(stack.url)).text.includes(`Stop ${PAGE}`));
});

test.each([
  ['no Origin', { origin: '' }, 'forbidden'],
  ['an origin that may only sign in', { origin: 'https://app.example.com' }, 'forbidden'],
  ['a longer origin', { origin: `${PAGE}.evil.example` }, 'forbidden'],
  ['no header that forces a preflight', { 'broker-request': '' }, 'forbidden'],
  ['a workspace', { 'broker-workspace': 'second' }, 'forbidden'],
  ['an unknown session', { cookie: 'osc_session=unknown' }, 'unauthorized'],
])('a call with %s is refused, in JSON that only an allowed page can read', async (_, headers, code) => {
  const reply = await call(BALANCE, { headers });
  expect([JSON.parse(reply.text).code, reply.headers.get('access-control-allow-origin')]).toEqual([
    code,
    'origin' in headers ? null : PAGE,
  ]);
});

test('a call for another user or workspace than the session has is refused', async () => {
  const expecting = async (user, workspace) =>
    (
      await call(BALANCE, {
        headers: { 'broker-expected-user': encodeURIComponent(user), 'broker-expected-workspace': workspace },
      })
    ).error;
  expect([
    await expecting(me.userId, me.workspace),
    await expecting('osc:bob', me.workspace),
    await expecting(me.userId, '%zz'),
  ]).toEqual([null, 'session_changed', 'session_changed']);
});

test('a preflight needs no session, and is answered for an allowed origin only', async () => {
  const preflight = (origin) =>
    call(BALANCE, { method: 'OPTIONS', headers: { origin, cookie: 'a=b', 'broker-request': '' } });
  const { status, headers } = await preflight(PAGE);
  expect([status, headers.get('access-control-allow-headers')]).toEqual([
    204,
    expect.stringContaining('broker-request'),
  ]);
  expect((await preflight('https://evil.example')).headers.has('access-control-allow-origin')).toBe(false);
});

test('the rules hold, and so does what no rule allows', async () => {
  const secrets = await call('deploy.svc.prod.osaas.io/mysecrets/encore', { method: 'POST', body: '{}' });
  const others = [
    await call('money.svc.prod.osaas.io/mytenantplan'),
    await call('deploy.svc.prod.osaas.io/runner-token'),
  ];
  expect([secrets, ...others].map(({ error }) => error)).toEqual([
    'forbidden',
    'destination_refused',
    'destination_refused',
  ]);
  await until(async () => (await stack.events({ userId: me.userId, type: 'access.refused' })).length === 3);
  expect(await stack.events({ userId: me.userId, type: 'access.refused' })).toMatchObject(
    Array(3).fill({ provider: 'osc', workspace: me.workspace }),
  );
});

test('a reply has only listed headers, and can be neither cached nor run as a page', async () => {
  const headers = {
    ...{
      'content-type': 'text/html',
      'cache-control': 'public, max-age=99',
      'content-security-policy': 'default-src *',
    },
    ...{
      'clear-site-data': '"*"',
      location: 'https://evil.example',
      refresh: '0',
      'www-authenticate': 'Basic',
      etag: '"1"',
    },
  };
  stack.sandbox.addFault({
    endpoint: 'platform',
    kind: 'reply',
    status: 302,
    headers,
    body: '<script></script>',
    times: 1,
  });
  const reply = await call(BALANCE);
  expect(Object.fromEntries(reply.headers)).toMatchObject({
    ...{
      etag: '"1"',
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
      'access-control-allow-origin': PAGE,
    },
    'content-security-policy': expect.stringMatching(/^sandbox;/),
  });
  expect(
    ['clear-site-data', 'location', 'refresh', 'www-authenticate'].filter((name) => reply.headers.has(name)),
  ).toEqual([]);
});

test('OSC is sent only listed headers', async () => {
  const platform = await localServer(() => ({}));
  stack.defer(platform.close);
  const broker = await stack.addReplica({ OSC_PLATFORM_URL: platform.url });
  await call(BALANCE, {
    broker,
    headers: { referer: `${PAGE}/private`, 'x-other': '1', 'accept-language': 'sv-FI' },
  });
  expect(platform.requests[0].headers['accept-language']).toBe('sv-FI');
  expect(
    ['referer', 'x-other', 'origin', 'cookie'].filter((name) => name in platform.requests[0].headers),
  ).toEqual([]);
});

test("the limit is the user's, across their sessions, and holds up nobody else", async () => {
  const again = await stack.signIn(me.user);
  for (let count = 0; count < 30; count++)
    expect((await call(BALANCE, { who: count % 2 ? me : again })).status).toBe(200);
  expect([
    (await call(BALANCE)).status,
    (await call(BALANCE, { who: await stack.signIn(uniqueName()) })).status,
  ]).toEqual([429, 200]);
});

test('a user has at most 20 calls in flight, and each that ends makes room', async () => {
  const held = Array.from({ length: 20 }, () => stack.sandbox.holdNextReply({ endpoint: 'platform' }));
  const calls = held.map(() => call(BALANCE));
  await Promise.all(held.map(({ reached }) => reached));
  const [own, other] = [await call(BALANCE), await call(BALANCE, { who: await stack.signIn() })];
  for (const { release } of held) release();
  await Promise.all(calls);
  expect([own.status, other.status, (await call(BALANCE)).status]).toEqual([429, 200, 200]);
});

test('a body over 100 MiB is refused before it is sent, though a service may send far more', async () => {
  const headers = [
    `Origin: ${PAGE}`,
    'Broker-Request: 1',
    `Cookie: osc_session=${me.visitor.cookies.get('osc_session')}`,
    `Content-Length: ${100 * 2 ** 20 + 1}`,
  ];
  const reply = await rawRequest(stack.url, `/auth/proxy/${instanceOf(me)}`, '', { method: 'PUT', headers });
  expect([reply.status, reply.body.code]).toEqual([413, 'too_large']);
});

test('signing out ends a call in flight, and the next', async () => {
  const held = stack.sandbox.holdNextReply({ endpoint: 'platform' });
  const cookie = `osc_session=${me.visitor.cookies.get('osc_session')}`;
  const inFlight = call(BALANCE);
  await held.reached;
  await me.visitor.visit(`${stack.url}/auth/signout`, { method: 'POST', headers: { origin: PAGE } });
  expect([(await call(BALANCE, { headers: { cookie } })).status, (await inFlight).status]).toEqual([
    401, 401,
  ]);
  held.release();
});

test('it is off by default, and half of its settings or a bad rule stop the start', async () => {
  const off = { BROWSER_PROXY_ORIGINS: undefined, BROWSER_PROXY_RULES: undefined };
  const [broker, half, bad] = await Promise.all([
    stack.addReplica(off),
    stack.cli(['serve'], { BROWSER_PROXY_RULES: undefined }),
    stack.cli(['serve'], { BROWSER_PROXY_RULES: `GET ${BALANCE}, everything` }),
  ]);
  const headers = { origin: PAGE, 'broker-request': '1' };
  expect((await me.visitor.visit(`${broker.url}/auth/proxy/${BALANCE}`, { headers })).status).toBe(404);
  expect(half.stderr + bad.stderr).toMatch(/BROWSER_PROXY_RULES is required too[^]*entry 2 must be a method/);
});

test('its origin may sign a user in, but gets no ticket that a backend would take for their login', async () => {
  const start = (query) => me.visitor.visit(`${stack.url}/auth/signin?return_to=${PAGE}/${query}`);
  expect([(await start('')).status, (await start(`&nonce=${'n'.repeat(43)}`)).status]).toEqual([302, 400]);
});
