import { gzipSync } from 'node:zlib';
import { OSC_ROUTES } from '../../apps/broker/src/proxy/upstreams/osc/routes.js';
import { uniqueName, userPath } from '../support/stack.js';
import { useProxy } from '../support/upstream.js';
import { until } from '../support/wait.js';

const SERVICE = 'eyevinn-test-adserver';
const OTHER = 'valkey-io-valkey';
const svc = (name, path) => `https://${name}.svc.prod.osaas.io${path}`;
const SUBSCRIPTIONS = svc('catalog', '/mysubscriptions');
const SERVICE_TOKEN = svc('token', '/servicetoken');
const API = `https://api-${SERVICE}.auto.prod.osaas.io/test-adserverinstance`;
const OTHER_API = `https://api-${OTHER}.auto.prod.osaas.io/valkeyinstance`;

const proxy = useProxy();
const { stack } = proxy;
const instanceUrl = (name, userId = proxy.userId, service = SERVICE) =>
  `https://${userId}-dev-${name}.${service}.auto.sandbox.osaas.io/`;

let received;
beforeEach(async () => {
  await stack.importUser(proxy.userId);
  stack.sandbox.resetStats();
  received = '';
});

async function osc(method, url, body = undefined, { headers = {}, ...options } = {}) {
  const [, host, path] = /^https:\/\/([^/]+)(.*)$/.exec(url);
  const reply = await proxy.call(path, {
    ...{ provider: 'osc', host, method, ...options },
    headers: { 'content-type': 'application/json', ...headers },
    body: typeof body === 'object' ? JSON.stringify(body) : body,
  });
  received += JSON.stringify(reply.headers) + reply.text;
  return { ...reply, json: /^[[{]/.test(reply.text) ? JSON.parse(reply.text) : undefined };
}

const leaked = () => stack.sandbox.secrets().filter((secret) => received.includes(secret));
const nextReplyIs = (body, status = 200) =>
  stack.sandbox.addFault({ endpoint: 'platform', kind: 'reply', status, body, times: 1 });

test('with only a proxy key, a service creates, lists, calls and removes an instance, and sees no token', async () => {
  expect((await osc('POST', SUBSCRIPTIONS, { services: [OTHER] })).status).toBe(200);
  const { apiUrl } = (await osc('GET', SUBSCRIPTIONS)).json.find(({ serviceId }) => serviceId === OTHER);
  const { json: minted } = await osc('POST', SERVICE_TOKEN, { serviceId: OTHER });
  expect(minted).toEqual({ serviceId: OTHER, token: expect.any(String), expiry: expect.any(Number) });
  const as = { headers: { 'x-jwt': `Bearer ${minted.token}` } };

  const { url } = (await osc('POST', apiUrl, { name: 'cache' }, as)).json;
  expect((await osc('GET', apiUrl, undefined, as)).json).toMatchObject([{ name: 'cache', url }]);
  expect((await osc('PUT', `${url}/a%20b?c=d`, 'x'.repeat(200_000), as)).json).toEqual({
    ...{ instance: 'cache', method: 'PUT', path: '/a%20b?c=d', bytes: 200_000 },
  });
  expect((await osc('DELETE', `${apiUrl}/cache`, undefined, as)).status).toBe(204);
  expect((await osc('GET', `${url}/`)).error).toBe('destination_refused');
  expect((await osc('DELETE', `${SUBSCRIPTIONS}/${OTHER}`, { services: [OTHER] })).status).toBe(200);
  expect((await osc('GET', apiUrl)).error).toBe('destination_refused');

  expect(stack.sandbox.stats().serviceTokensIssued).toBeGreaterThan(1);
  expect(leaked()).toEqual([]);
  expect(stack.sandbox.secrets().filter((secret) => stack.broker.stdout.includes(secret))).toEqual([]);
  expect((await fetch(`${stack.sandbox.url}/valkeyinstance`, as)).status).toBe(401);
});

test.each([
  svc('money', '/mytokencount'),
  svc('money', '/mytenantplan'),
  svc('deploy', '/mynodes'),
  svc('deploy', '/mydomains'),
  `${API}/welcome/health`,
  'https://money.svc.prod-se.osaas.io/mytokencount',
  svc('deploy', `/myinstances/${SERVICE}/welcome/events?limit=1`),
])('reads %s', async (url) => {
  expect((await osc('GET', url)).status).toBe(200);
});

test.each([
  ['POST', 'https://app.osaas.io/api/user/tokens'],
  ['POST', svc('token', `/delegate/${SERVICE}`)],
  ['POST', svc('token', '/runner-token/refresh')],
  ['GET', svc('deploy', '/parameter-stores')],
])('%s %s yields a credential to a PAT, and is refused whatever the rules', async (method, url) => {
  const { pathname, host } = new URL(url);
  const { accessToken } = (await stack.token(proxy.userId)).body;
  const direct = await fetch(stack.sandbox.url + pathname, {
    method,
    headers: { 'x-pat-jwt': `Bearer ${accessToken}` },
  });
  received = await direct.text();
  expect(leaked()).toHaveLength(1);

  stack.sandbox.resetStats();
  const { key } = await proxy.keyWith({ scopes: ['proxy', 'proxy:secrets'], proxyRules: [`* ${host}/**`] });
  expect((await osc(method, url, undefined, { key })).error).toBe('destination_refused');
  // The sandbox, like an ingress, would serve the path under any of these hosts.
  for (const other of ['catalog', 'money', 'deploy', 'token'])
    expect((await osc(method, svc(other, pathname))).error).toBe('destination_refused');
  expect(stack.sandbox.stats().platformRequests).toBe(0);
});

test.each([
  ['POST', svc('token', '/tokens')],
  ['GET', svc('deploy', '/mymail')],
  ['GET', svc('deploy', `/myinstances/${SERVICE}/welcome/events?serviceId=x`)],
  ['GET', SERVICE_TOKEN],
  ['POST', `${SERVICE_TOKEN}/`],
  ['POST', `${SERVICE_TOKEN}?serviceId=${OTHER}`],
  ['POST', svc('token', '/%73ervicetoken')],
  ['POST', svc('token', '//servicetoken')],
  ['POST', svc('catalog', '/servicetoken')],
  ['GET', svc('ai', '/mcp')],
  ['GET', 'https://mcp.osaas.io/mcp'],
  ['GET', 'https://money.svc.dev.osaas.io/mytokencount'],
  ['GET', 'https://money.svc.prod.osaas.io:8443/mytokencount'],
  ['GET', 'https://money.svc.prod.osaas.io.example.com/mytokencount'],
  ['GET', `https://api-${SERVICE}.auto.prod.osaas.io//%44elegate;x/${SERVICE}`],
])('refuses %s %s without asking OSC', async (method, url) => {
  const reply = await osc(method, url, method === 'POST' ? { serviceId: SERVICE } : undefined);
  expect([reply.status, reply.error, stack.sandbox.stats().platformRequests]).toEqual([
    403,
    'destination_refused',
    0,
  ]);
});

test('saving a secret needs proxy:secrets', async () => {
  const save = (key) =>
    osc('POST', svc('deploy', `/mysecrets/${SERVICE}`), { secretName: 'a', secretData: 'b' }, { key });
  expect((await save(proxy.key)).error).toBe('forbidden');
  expect((await save((await proxy.keyWith({ scopes: ['proxy', 'proxy:secrets'] })).key)).status).toBe(200);
});

test("another customer's instance and a service that is not subscribed to are refused", async () => {
  const stranger = await stack.importUser();
  expect((await osc('GET', instanceUrl('welcome', stranger), undefined, { userId: stranger })).status).toBe(
    200,
  );
  for (const url of [instanceUrl('welcome', stranger), OTHER_API, 'https://somebody.apps.osaas.io/'])
    expect([url, (await osc('GET', url)).error]).toEqual([url, 'destination_refused']);
  expect((await osc('GET', SUBSCRIPTIONS)).json).toHaveLength(1);
});

test('an instance that was made elsewhere a moment ago is found, and lists and tokens are then reused', async () => {
  expect((await osc('GET', instanceUrl('late'))).error).toBe('destination_refused');
  const { token } = (
    await stack.api().post(userPath(proxy.userId, '/service-tokens')).send({ serviceId: SERVICE })
  ).body;
  await fetch(`${stack.sandbox.url}/test-adserverinstance`, {
    method: 'POST',
    headers: { 'x-jwt': `Bearer ${token}`, 'content-type': 'application/json' },
    body: '{"name":"late"}',
  });
  expect((await osc('GET', instanceUrl('late'))).status).toBe(200);
  stack.sandbox.resetStats();
  for (const url of [instanceUrl('late'), API]) expect((await osc('GET', url)).status).toBe(200);
  expect(stack.sandbox.stats().platformRequests).toBe(2);
});

test('a caller who polls a host that is gone has OSC asked seldom, and makes no answer to another caller older', async () => {
  await osc('GET', instanceUrl('welcome'));
  stack.sandbox.resetStats();
  const polls = Array.from({ length: 40 }, (_, index) => instanceUrl(index < 20 ? 'gone' : `gone${index}`));
  for (const url of polls) expect((await osc('GET', url)).error).toBe('destination_refused');
  expect(stack.sandbox.stats().platformRequests).toBeLessThan(polls.length / 2);
  stack.sandbox.resetStats();
  await osc('GET', instanceUrl('gone'), undefined, { key: (await proxy.keyWith()).key });
  expect(stack.sandbox.stats().platformRequests).toBe(1);
});

describe('a host that names no service, in a workspace with 500', () => {
  const services = Array.from({ length: 500 }, (_, index) => ({
    serviceId: `service${index}`,
    apiUrl: `https://api-${index}.auto.prod.osaas.io/x`,
  }));

  test('is looked for in only a few', async () => {
    nextReplyIs(services);
    expect((await osc('GET', 'https://somebody.apps.osaas.io/')).error).toBe('destination_refused');
    expect(stack.sandbox.stats().platformRequests).toBe(21);
  });

  test('is looked for no further once the caller has left', async () => {
    nextReplyIs(services);
    const held = stack.sandbox.holdNextReply({ endpoint: 'platform' });
    const { request } = proxy.open('/', { provider: 'osc', host: 'somebody.apps.osaas.io' });
    request.end();
    await held.reached;
    request.destroy();
    // A later call has gone all the way, so the broker has heard of the first one's end.
    await osc('GET', svc('money', '/mytokencount'));
    held.release();
    await osc('GET', svc('money', '/mytokencount'));
    await osc('GET', svc('money', '/mytokencount'));
    expect(stack.sandbox.stats().platformRequests).toBe(1 + 3);
  });
});

test('a write whose user disconnects while its host is looked up is never sent', async () => {
  await osc('GET', API);
  await osc('POST', SUBSCRIPTIONS, { services: [OTHER] });
  const held = stack.sandbox.holdNextReply({ endpoint: 'platform' });
  const write = osc('POST', API, { name: 'late' });
  await held.reached;
  await stack.api().delete(userPath(proxy.userId, '/connections/osc')).expect(204);
  stack.sandbox.resetStats();
  held.release();
  expect([(await write).error, stack.sandbox.stats().platformRequests]).toEqual(['not_connected', 0]);
});

test.each([
  ['http://api-x.auto.prod.osaas.io/x', 'api-x.auto.prod.osaas.io'],
  ['https://api-x.auto.prod.osaas.io:8443/x', 'api-x.auto.prod.osaas.io'],
  ['https://notosaas.io/x', 'notosaas.io'],
  ['https://app.osaas.io/x', 'app.osaas.io'],
])('an apiUrl of %s earns its host no token', async (apiUrl, host) => {
  nextReplyIs([{ serviceId: SERVICE, apiUrl }]);
  expect((await osc('GET', `https://${host}/x`)).error).toBe('destination_refused');
  expect(stack.sandbox.stats().serviceTokensIssued).toBe(0);
});

test('oscServices limits hosts, service tokens, subscribing, unsubscribing and secrets', async () => {
  await osc('POST', SUBSCRIPTIONS, { services: [OTHER] });
  await osc('POST', OTHER_API, { name: 'cache' });
  const { key } = await proxy.keyWith({ scopes: ['proxy', 'proxy:secrets'], oscServices: [SERVICE] });
  const callsFor = (service, api, instance) => [
    ['GET', api],
    ['GET', instance],
    ['POST', SERVICE_TOKEN, { serviceId: service }],
    ['POST', SUBSCRIPTIONS, { services: [SERVICE, service] }],
    ['POST', svc('deploy', `/mysecrets/${service}`), { secretName: 'a', secretData: 'b' }],
    ['DELETE', `${SUBSCRIPTIONS}/${service}`],
    ['DELETE', `${SUBSCRIPTIONS}/${SERVICE}`, { services: [service] }],
  ];
  for (const [method, url, body] of callsFor(OTHER, OTHER_API, instanceUrl('cache', proxy.userId, OTHER)))
    expect([url, (await osc(method, url, body, { key })).error]).toEqual([url, 'forbidden']);
  for (const [method, url, body] of callsFor(SERVICE, API, instanceUrl('welcome')))
    expect([url, (await osc(method, url, body, { key })).status]).toEqual([url, 200]);
});

test('the small bodies are written anew, and bad ones refused', async () => {
  // The sandbox refuses a body with __proto__, or of another type.
  const odd = `{"serviceId":"${OTHER}","__proto__":{},"serviceId":"${SERVICE}"}`;
  const reply = await osc('POST', SERVICE_TOKEN, odd, { headers: { 'content-type': 'text/plain' } });
  expect(reply.json.serviceId).toBe(SERVICE);
  for (const body of ['', '{', 'null', { serviceId: [SERVICE] }, { services: [] }, { services: [1] }])
    for (const url of [SERVICE_TOKEN, SUBSCRIPTIONS])
      expect((await osc('POST', url, body)).error).toBe('invalid_request');
  expect((await osc('POST', SERVICE_TOKEN, ' '.repeat(2 ** 20 + 1))).error).toBe('too_large');
});

test("of a service token's reply only the known fields come back, and OSC's refusals come as they are", async () => {
  nextReplyIs({ token: 'real-token', expiry: 5, copy: 'real-token' });
  expect((await osc('POST', SERVICE_TOKEN, { serviceId: SERVICE })).json.expiry).toBe(5);
  nextReplyIs('real-token');
  expect((await osc('POST', SERVICE_TOKEN, { serviceId: SERVICE })).error).toBe('upstream_unreachable');
  expect(received).not.toContain('real-token');
  expect(await osc('POST', SERVICE_TOKEN, { serviceId: OTHER })).toMatchObject({
    status: 403,
    error: undefined,
  });
});

test('a 401 from the platform replaces the PAT', async () => {
  stack.sandbox.revokeAccessTokens(proxy.userId);
  expect((await osc('POST', SERVICE_TOKEN, { serviceId: SERVICE })).status).toBe(200);
  expect([stack.sandbox.stats().refreshes, leaked()]).toEqual([1, []]);
});

test('a 401 from an instance replaces only the service token, and not every time', async () => {
  await osc('GET', instanceUrl('welcome'));
  stack.sandbox.resetStats();
  nextReplyIs('starting', 401);
  expect((await osc('GET', instanceUrl('welcome'))).status).toBe(200);
  nextReplyIs('starting', 401);
  expect(await osc('GET', instanceUrl('welcome'))).toMatchObject({
    status: 401,
    text: 'starting',
    error: undefined,
  });
  expect(stack.sandbox.stats()).toMatchObject({ serviceTokensIssued: 1, refreshes: 0 });
  await until(async () => (await stack.events({ userId: proxy.userId, type: 'proxy.used' })).length === 2);
  expect(await stack.events({ userId: proxy.userId, type: 'service_token.delivered' })).toEqual([]);
});

test('an outage while the lists are read is no refusal', async () => {
  nextReplyIs('down', 503);
  expect((await osc('GET', API)).error).toBe('provider_unavailable');
});

test('Broker-Workspace picks the workspace', async () => {
  const workspace = uniqueName();
  await stack.importUser(proxy.userId, workspace);
  expect((await osc('GET', API)).error).toBe('workspace_required');
  const within = (name) => osc('GET', API, undefined, { headers: { 'broker-workspace': name } });
  expect((await within(workspace)).json[0].url).toContain(`//${workspace}-welcome.`);
  expect((await within('another')).error).toBe('not_connected');
  expect((await within('')).error).toBe('invalid_request');
});

test("the user's page tells a service that acts through the broker from one that holds a token", async () => {
  const { userId, visitor } = await stack.signIn();
  const { key, name } = await proxy.keyWith();
  await osc('GET', SUBSCRIPTIONS, undefined, { userId, key });
  await stack.token(userId).expect(200);
  await until(async () => (await stack.events({ userId })).filter(({ tokenId }) => tokenId).length === 2);
  const page = (await visitor.visit(`${stack.url}/`)).text;
  const holdsToken = (service) =>
    page.split(`<bdi>${service}</bdi></h`)[1].split('class="service"')[0].includes('It holds a token');
  expect([holdsToken(name), holdsToken('backend')]).toEqual([false, true]);
});

test('the sandbox serves every route, each scope is needed, and oscServices holds on all', async () => {
  const scopes = ['proxy', 'proxy:secrets', 'proxy:apps'];
  const [wide, narrow] = [
    await proxy.keyWith({ scopes }),
    await proxy.keyWith({ scopes, oscServices: [OTHER] }),
  ];
  const secret = { secretName: 'a', secretData: 'b' };
  const body = {
    ...secret,
    secrets: [secret],
    name: 'x',
    services: [SERVICE],
    serviceId: SERVICE,
    instanceName: 'x',
    desiredReplicas: 1,
  };
  for (const { route, scope } of OSC_ROUTES.toReversed()) {
    const [, method, host, path] = /^(\w+) (\w+)(.*)$/.exec(
      route.replace(':service', SERVICE).replace(/:\w+/g, 'x'),
    );
    const url = { api: API + path, host: new URL(API).origin + path }[host] ?? svc(host, path);
    const as = (key) => osc(method, url, method === 'GET' ? undefined : body, { key });
    const { error, text } = await as(wide.key);
    expect([route, error, text]).toEqual([route, undefined, expect.not.stringContaining('no such route')]);
    expect([route, (await as(proxy.key)).error]).toEqual([route, scope && 'forbidden']);
    if (method !== 'GET' || route.includes(':'))
      expect([route, (await as(narrow.key)).error]).toEqual([route, 'forbidden']);
  }
  expect(leaked()).toEqual([]);
});

test('lists that span services leave the others out', async () => {
  const everything = { key: (await proxy.keyWith({ scopes: ['proxy', 'proxy:apps'] })).key };
  await osc('POST', SUBSCRIPTIONS, { services: [OTHER] });
  await osc('POST', OTHER_API, { name: 'welcome' });
  for (const serviceId of [SERVICE, OTHER]) {
    await osc('PUT', svc('deploy', `/resourcetags/instance/${serviceId}/welcome`), { tags: [serviceId] });
    await osc('PUT', svc('deploy', `/mybackups/${serviceId}/welcome/policy`), { enabled: true });
    await osc(
      'POST',
      svc('deploy', '/mydomains'),
      { serviceId, instanceName: 'welcome', domain: 'a.example' },
      everything,
    );
    stack.sandbox.suspendInstance(`${proxy.userId}-dev`, serviceId, 'welcome');
  }
  const { key } = await proxy.keyWith({ oscServices: [OTHER] });
  const lists = ['/resourcetags', '/mybackups/policies', '/mydomains', '/mysuspended'].map((path) =>
    svc('deploy', path),
  );
  for (const url of [SUBSCRIPTIONS, ...lists]) {
    expect((await osc('GET', url)).text).toContain(SERVICE);
    const { text } = await osc('GET', url, undefined, { key });
    expect([url, text.includes(SERVICE), text.includes(OTHER)]).toEqual([url, false, true]);
  }
  expect((await osc('POST', SUBSCRIPTIONS, { services: [OTHER] }, { key })).json).toHaveLength(1);
  nextReplyIs({ items: [{ serviceId: SERVICE }] });
  expect((await osc('GET', SUBSCRIPTIONS, undefined, { key })).error).toBe('upstream_unreachable');
});

describe("OSC's tokens", () => {
  const MASK = 'osc-broker-masked-token';
  let pat;
  beforeEach(async () => {
    pat = stack.sandbox.issueGrant({ workspace: 'any' }).accessToken;
    await osc('POST', API, { name: 'holder', OscAccessToken: pat });
  });

  test('are masked unless the key could take the PAT, and a mask never replaces one', async () => {
    const read = async (limits) =>
      (await osc('GET', `${API}/holder`, undefined, { key: (await proxy.keyWith(limits)).key })).json;
    const masked = await read();
    expect(masked.OscAccessToken).toBe(MASK);
    expect((await osc('PATCH', `${API}/holder`, { ...masked, MrssOrigin: 'new' })).status).toBe(200);
    expect((await osc('PATCH', `${API}/holder`, { OscAccessToken: `Bearer ${MASK}` })).error).toBe(
      'invalid_request',
    );
    expect((await osc('POST', API, { ...masked, name: 'copy' })).json.detail).toContain(
      'in place of an OSC token',
    );
    const scopes = ['proxy', 'tokens:read'];
    expect((await read({ scopes, oscServices: [SERVICE] })).OscAccessToken).toBe(MASK);
    const { key } = await stack.createKey({ name: uniqueName(), scopes: ['service-tokens:read'] });
    expect((await stack.api(key).get(userPath(proxy.userId, `/instances/${SERVICE}`))).text).toContain(MASK);
    expect(leaked()).toEqual([]);
    expect(await read({ scopes })).toMatchObject({ OscAccessToken: pat, MrssOrigin: 'new' });
  });

  test('are masked in a long log, which streams, and a reply that cannot be read is refused', async () => {
    const logs = `${new URL(API).origin}/logs/holder`;
    nextReplyIs(`å ${pat}\n`.repeat(3000));
    expect((await osc('GET', logs)).text).toBe(`å ${MASK}\n`.repeat(3000));
    nextReplyIs(pat.slice(0, 50), 206);
    expect((await osc('GET', logs)).error).toBe('upstream_unreachable');
    stack.sandbox.addFault({ endpoint: 'platform', kind: 'endless', times: 1 });
    const { request, reply } = proxy.open('/logs/holder', { provider: 'osc', host: new URL(API).host });
    request.end();
    for await (const chunk of (await reply).response) if (String(chunk).includes(' ')) break;
  });

  test('are masked in a compressed reply and its headers, and no range is asked for', async () => {
    const { host } = proxy.api;
    proxy.api.handle = (_, response) =>
      response
        .writeHead(200, { 'content-encoding': 'gzip', location: `https://a.example/?t=${pat}` })
        .end(gzipSync(pat));
    const broker = await stack.addReplica({ OSC_PLATFORM_URL: `http://${host}` });
    const reply = await osc('GET', svc('deploy', '/mynodes'), undefined, {
      broker,
      headers: { range: 'bytes=1-9' },
    });
    expect([reply.text, proxy.api.requests[0].headers.range, leaked()]).toEqual([MASK, undefined, []]);
    await broker.discard();
  });

  test("are not had from Intercom's routes", async () => {
    const service = 'eyevinn-intercom-manager';
    await osc('POST', SUBSCRIPTIONS, { services: [service] });
    const { url } = (
      await osc('POST', `https://api-${service}.auto.prod.osaas.io/intercom-managerinstance`, {
        name: 'a',
        smbUrl: 'x',
        dbUrl: 'x',
      })
    ).json;
    for (const [method, path] of [
      ['GET', 'reauth'],
      ['GET', '%72eauth/'],
      ['POST', 'share'],
    ])
      expect((await osc(method, `${url}/api/v1/${path}`)).error).toBe('destination_refused');
    // The instance accepts no WebSocket there, so it answers the handshake as a GET.
    const headers = { connection: 'upgrade', upgrade: 'websocket', 'sec-websocket-key': 'a' };
    expect((await osc('GET', `${url}/api/v1/reauth`, undefined, { headers })).error).toBe(
      'destination_refused',
    );
    const { key } = await proxy.keyWith({ scopes: ['proxy', 'tokens:read'] });
    for (const options of [{ key }, { key, headers }])
      expect((await osc('GET', `${url}/api/v1/reauth`, undefined, options)).json.token).toMatch(/^eyJ/);
  });
});

test("an instance gets its own login, but never a placeholder or the caller's key", async () => {
  const loginFor = async (login) =>
    await osc('GET', instanceUrl('welcome'), undefined, {
      headers: { 'broker-upstream-authorization': login },
    });
  expect((await loginFor('Basic YTpi')).json.authorization).toBe('Basic YTpi');
  for (const login of [`Bearer osc-broker-placeholder.${SERVICE}`, `Bearer ${proxy.key}`])
    expect((await loginFor(login)).json).toEqual({ instance: 'welcome', method: 'GET', path: '/', bytes: 0 });
  expect((await loginFor(['Basic a', 'Basic b'])).error).toBe('invalid_request');
  // This route takes the service token in Authorization.
  const headers = { 'broker-upstream-authorization': 'Basic YTpi' };
  expect((await osc('GET', `${API}/welcome/scale`, undefined, { headers })).status).toBe(200);
});

test('a create with a placeholder is refused, also if it is long and comes in chunks', async () => {
  const body = { name: 'a', script: 'x'.repeat(100_000), OscAccessToken: 'osc-broker-placeholder-0-0' };
  const reply = await osc('POST', API, body, { headers: { 'transfer-encoding': 'chunked' } });
  expect(reply.json.detail).toContain('{{secrets.name}}');
});
