import { posix } from 'node:path';
import fc from 'fast-check';
import { HostPattern, parseRule, parseRules, rulesAllow } from '../../apps/broker/src/callers/proxy-rules.js';
import { Corp } from '../support/corp.js';
import { useProxy } from '../support/upstream.js';
import { until } from '../support/wait.js';

const proxy = useProxy();
const { stack, api, otherApi, corp } = proxy;

test("a host that is not among the provider's is refused before any connection, and the refusal is audited", async () => {
  const stranger = new URL(corp.url).host;
  const { key, id } = await proxy.keyWith();
  const before = [corp.requests.length, api.connections];
  for (const host of [stranger, `${api.host}@${stranger}`, `${stranger}%2F@${api.host}`, `http:${api.host}`])
    expect([host, (await proxy.call('/', { host, key })).error]).toEqual([host, 'destination_refused']);
  expect([corp.requests.length, api.connections]).toEqual(before);
  await until(async () => (await stack.events({ apiKey: id, type: 'access.refused' })).length > 0);
});

test.each([
  ['storage.googleapis.com', true],
  ['bucket.storage.googleapis.com', false],
  ['googleapis.com', false],
  ['.googleapis.com', false],
  ['a.googleapis.com.', false],
  ['a.googleapis.com:8443', false],
  ['a.googleapis.com.example.com', false],
])('*.googleapis.com matches %s: %s', (host, matches) => {
  expect(new HostPattern('*.googleapis.com').matches(host)).toBe(matches);
  expect(new HostPattern('*.googleapis.com:443').matches(`${host}:443`)).toBe(matches);
});

test("the provider's own OAuth endpoints are refused, however they are spelt", async () => {
  const own = new Corp();
  const broker = await stack.addReplica(await own.settings(stack));
  const call = (path) => proxy.call(path, { broker, host: new URL(own.url).host, method: 'POST' });
  for (const path of [
    '/token',
    '/Token/',
    '//%74oken;x?y',
    '/token.json',
    '/;%3f/token',
    '/;%2fx/token',
    '/%3b%252fx/token',
    '/revoke',
    '/device',
    '/authorize',
  ])
    expect([path, (await call(path)).error]).toEqual([path, 'destination_refused']);
  expect((await call('/tokens')).status).toBe(200);
  expect(own.requests.map(({ url }) => url.pathname)).toEqual(['/tokens']);
  await broker.discard();
});

test.each([
  '..',
  '.',
  '%2e%2E',
  '.%2e',
  '%252e%252e',
  '..;x',
  '..%00',
  '%c0%ae%c0%ae',
  '%u002e.',
  '%EF%BC%8E.',
  '.%09.',
  'x%2f..',
  'x\\y',
  'x%5Cy',
])('the segment %s is refused with 400', async (segment) => {
  expect(await proxy.call(`/a/${segment}/b`)).toMatchObject({ status: 400, error: 'invalid_request' });
  expect(api.requests).toEqual([]);
});

test('rules narrow by method, host and path, and never widen', async () => {
  const stranger = new URL(corp.url).host;
  const { key } = await proxy.keyWith({
    proxyRules: [`GET ${api.host}/repos/acme/**`, `* ${api.host}/users/*/star`, `* ${stranger}/**`],
  });
  for (const [method, path, status, host = api.host] of [
    ['GET', '/repos/acme/a/b?c', 200],
    ['PUT', '/users/ann/star', 200],
    ['POST', '/repos/acme/a', 403],
    ['GET', '/repos/acmecorp/a', 403],
    ['GET', '/repos/acme/a', 403, otherApi.host],
    ['PUT', '/users/a/b/star', 403],
    ['PUT', '/users/a%2Fb/star', 403],
    ['PUT', '/users//star', 403],
    ['PUT', '/users/ann/star/x', 403],
    ['GET', '/x', 403, stranger],
  ])
    expect([method, path, (await proxy.call(path, { key, method, host })).status]).toEqual([
      method,
      path,
      status,
    ]);
});

test.each([
  'GET',
  'get a/b',
  'TRACE a/b',
  'GET https://a/b',
  'GET a',
  'GET a/b*',
  'GET a/**/b',
  'GET a/b?c',
  'GET a/../b',
])('"%s" is no rule', async (rule) => {
  expect(parseRule(rule)).toBeUndefined();
  const { body } = await stack
    .admin()
    .post('/v1/api-keys')
    .send({ name: 'n', scopes: ['proxy'], proxyRules: [rule] });
  expect(body).toMatchObject({ status: 400, detail: expect.stringContaining('proxyRules') });
});

describe('no spelling of a path gets round a rule', () => {
  const decoded = (path) =>
    path.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  /** What one server or another does to a path before it routes. Written apart from the broker's own reading. */
  const HABITS = [
    decoded,
    (path) => path.replaceAll('\\', '/'),
    (path) => path.replace(/;[^/]*/g, ''),
    (path) => path.split(/[?#\0]/)[0],
    (path) => path.replace(/\t/g, ''),
    (path) => path.replace(/ +(?=\/|$)/g, ''),
    (path) => path.replace(/\/+/g, '/'),
  ];
  const CHAINS = [[], ...HABITS.map((habit) => [habit])].flatMap((first) => [
    first,
    ...HABITS.flatMap((second) => [
      [...first, second],
      [decoded, ...first, second],
    ]),
  ]);
  const escapes = (path) =>
    CHAINS.map((chain) => posix.normalize(chain.reduce((reading, habit) => habit(reading), path))).filter(
      (route) => !/^\/(open(\/|$)|users\/[^/]+\/star$)/.test(route),
    );
  const piece = fc.constantFrom(
    ...'/ / . .. %2e %252e %2f %252F \\ %5c ; %3b %3f %23 %00 %09 %20 a secret'.split(' '),
  );
  const paths = fc
    .tuple(
      fc.constantFrom('/open', '/open/', '/users/'),
      fc.array(piece, { maxLength: 6 }),
      fc.constantFrom('', '/star'),
    )
    .map(([start, pieces, end]) => start + pieces.join('') + end);
  const rulesFor = (host) => [`GET ${host}/open/**`, `GET ${host}/users/*/star`];

  test('in the rules themselves', () => {
    const lists = [parseRules(rulesFor('h'))];
    const allowed = fc
      .sample(paths, { seed: 1, numRuns: 5000 })
      .filter((path) => rulesAllow(lists, { method: 'GET', host: 'h', path }));
    expect(allowed.length).toBeGreaterThan(500);
    expect(allowed.filter((path) => escapes(path).length > 0)).toEqual([]);
  });

  test('in what reaches upstream, which is the very bytes that were judged', async () => {
    const { key } = await proxy.keyWith({ proxyRules: rulesFor(api.host) });
    const passed = [];
    for (const path of fc.sample(paths, { seed: 2, numRuns: 200 }))
      if ((await proxy.call(path, { key })).status === 200) passed.push(path);
    expect(passed.length).toBeGreaterThan(20);
    expect(api.requests.map(({ url }) => url)).toEqual(passed);
    expect(passed.filter((path) => escapes(path).length > 0)).toEqual([]);
  });
});
