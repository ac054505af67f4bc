import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { Octokit } from '@octokit/rest';
import { BrokerClient, BrokerError, explainError } from '#client';
import { localServer } from '../support/local-server.js';
import { reservePort } from '../support/ports.js';
import { useProxiedApi } from '../support/proxied-api.js';

const { stack, api, fetchAs } = useProxiedApi();
// Too many for the broker to gather, which would give them a length of its own.
const BYTES = Buffer.alloc(100_000, Buffer.from([0, 255, 128, 13, 10]));
const LENGTH = String(BYTES.length);
let asAnn, seen;

/** Records each request, and redirects if its query has `status` and `to`. */
async function record(request, response) {
  const { method, url, headers } = request;
  seen.push({ method, url, headers, body: await buffer(request) });
  const query = new URL(url, api.url).searchParams;
  const location = query.get('to') === 'self' ? url : query.get('to');
  response.writeHead(Number(query.get('status') ?? 200), location ? { location } : {}).end('done');
}
const redirect = (status, to) => `${api.url}/from?${new URLSearchParams({ status, to })}`;

beforeAll(async () => (asAnn = await fetchAs('ann')));
beforeEach(() => {
  seen = [];
  api.handle = record;
});

describe('requests', () => {
  const post = (body, more = {}) => ({ method: 'POST', body, duplex: 'half', ...more });
  test.each([
    ['bytes', (url) => [url, post(BYTES)], LENGTH],
    ['a Blob, to a URL object', (url) => [new URL(url), post(new Blob([BYTES]))], LENGTH],
    ['a web stream', (url) => [url, post(new Blob([BYTES]).stream())], undefined],
    ['a Node stream', (url) => [url, post(Readable.from([BYTES]))], undefined],
    ['a Request', (url) => [new Request(url, post(BYTES))], LENGTH],
    ['a Request with a stream', (url) => [new Request(url, post(new Blob([BYTES]).stream()))], undefined],
    [
      'a Request that is overridden',
      (url) => [new Request(url, post('no', { method: 'PUT' })), post(BYTES)],
      LENGTH,
    ],
  ])('arrive whole with %s', async (_name, call, length) => {
    const response = await asAnn(...call(`${api.url}/a%2Fb?x=1&x=%20#part`));
    expect(seen).toMatchObject([{ method: 'POST', url: '/a%2Fb?x=1&x=%20' }]);
    expect(seen[0].body.equals(BYTES)).toBe(true);
    expect(seen[0].headers).toMatchObject({ authorization: 'Bearer token-of-ann' });
    expect(seen[0].headers['content-length']).toBe(length);
    expect([response.url, response.clone().url]).toEqual(Array(2).fill(`${api.url}/a%2Fb?x=1&x=%20`));
    expect([response.redirected, await response.text()]).toEqual([false, 'done']);
  });

  test('a Request too large to gather loses no byte', async () => {
    const parts = [1, 2, 3].map((fill) => Buffer.alloc(9 * 1024 * 1024, fill));
    await asAnn(new Request(api.url, post(new Blob(parts))));
    expect(seen[0].body.equals(Buffer.concat(parts))).toBe(true);
  });

  test('a form keeps its boundary', async () => {
    const form = new FormData();
    form.set('title', 'Hej');
    await asAnn(api.url, post(form));
    await asAnn(new Request(api.url, post(form)));
    const titles = seen.map(async ({ body, headers }) =>
      (await new Response(body, { headers }).formData()).get('title'),
    );
    expect(await Promise.all(titles)).toEqual(['Hej', 'Hej']);
  });

  test("a caller's own credentials and Broker headers change nothing", async () => {
    const asOdd = await fetchAs('a/b ?#é', 'odd');
    await asOdd(api.url, {
      headers: { authorization: 'token mine', 'broker-workspace': 'other', 'x-own': '1' },
    });
    expect(seen[0].headers).toMatchObject({ authorization: 'Bearer token-of-odd', 'x-own': '1' });
  });

  test.each(['/../../../token', '/%2e%2E/.%2e/%2e./token', '/..\\..\\..\\token', '/.\t./.\n./../token'])(
    'the path %j stays at the API',
    async (path) => {
      await asAnn(api.url + path);
      expect(seen).toMatchObject([{ url: '/token' }]);
    },
  );

  test('a host that is a dot segment never reaches the broker', async () => {
    const spy = await localServer(() => ({}));
    stack.defer(spy.close);
    const client = new BrokerClient({ url: spy.url, apiKey: 'key' });
    for (const url of ['http://../token', 'http://%2e%2e/x', 'http://./x', 'http://。。/x'])
      await expect(client.proxy('ann')(url)).rejects.toMatchObject({ code: 'invalid_request' });
    for (const url of ['/token', 'file:///token', 'x:/../../token'])
      await expect(client.proxy('ann')(url)).rejects.toMatchObject({ name: 'TypeError' });
    for (const options of [{ provider: '..' }, { workspace: '' }, { workspace: 'a ' }, { workspace: 'a\nb' }])
      expect(() => client.proxy('ann', options)).toThrow(BrokerError);
    expect(spy.requests).toEqual([]);
  });
});

describe('replies', () => {
  test.each([
    ['gzip', gzipSync],
    ['br', brotliCompressSync],
  ])('are decompressed once from %s', async (encoding, compress) => {
    api.handle = (_request, response) =>
      response.writeHead(200, { 'content-encoding': encoding }).end(compress('plain'));
    expect(await (await asAnn(api.url)).text()).toBe('plain');
  });

  test("stream, outlast the client's timeout, and end upstream's call at an abort", async () => {
    const client = new BrokerClient({ url: stack.url, apiKey: api.key, timeoutMs: 1 });
    let upstream;
    api.handle = (_request, response) => (upstream = response).write('first');
    const ending = new AbortController();
    const response = await client.proxy('ann', { provider: 'hub' })(
      new Request(api.url, { signal: ending.signal }),
    );
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    expect((await reader.read()).value).toBe('first');
    upstream.write('second');
    expect((await reader.read()).value).toBe('second');
    ending.abort();
    await Promise.all([
      once(upstream, 'close'),
      expect(reader.read()).rejects.toMatchObject({ name: 'AbortError' }),
    ]);
  });

  test('an abort before the reply throws its reason', async () => {
    const ending = new AbortController();
    const reason = new Error('Enough');
    api.handle = () => ending.abort(reason);
    await expect(asAnn(api.url, { signal: ending.signal })).rejects.toBe(reason);
  });

  test("upstream's errors are responses, even those that imitate the broker's, and are not retried", async () => {
    api.handle = (request, response) => {
      seen.push(request.url);
      response.writeHead(503, { 'broker-error': 'overloaded' }).end('{"code":"overloaded","detail":""}');
    };
    expect((await asAnn(api.url)).status).toBe(503);
    expect(seen).toHaveLength(1);
  });

  test('a write that got no answer is not repeated, and its user is told to check first', async () => {
    api.handle = (request) => {
      seen.push(request.url);
      request.socket.destroy();
    };
    const error = await asAnn(api.url, { method: 'POST', body: 'text' }).catch((thrown) => thrown);
    expect([error.code, seen.length]).toEqual(['upstream_unreachable', 1]);
    expect(explainError(error)).toMatchObject({
      status: 502,
      detail: expect.stringContaining('Check before'),
    });
  });

  test.each(['GET', 'HEAD'])("the broker's errors are thrown for %s", async (method) => {
    const call = (client, userId, url) =>
      client
        .proxy(userId, { provider: 'hub' })(url, { method })
        .catch((e) => e);
    const errors = [
      await call(api.broker, 'nobody', api.url),
      await call(api.broker, 'ann', stack.sandbox.url),
      await call(new BrokerClient({ url: stack.url, apiKey: 'wrong' }), 'ann', api.url),
      await call(
        new BrokerClient({ url: `http://127.0.0.1:${await reservePort()}`, apiKey: 'k' }),
        'ann',
        api.url,
      ),
    ];
    expect(errors.map((error) => error instanceof BrokerError && [error.code, error.status])).toEqual([
      ['not_connected', 404],
      ['destination_refused', 403],
      ['unauthorized', 401],
      ['unreachable', undefined],
    ]);
  });
});

describe('redirects', () => {
  test.each([
    [301, 'POST', 'GET', ''],
    [302, 'PUT', 'PUT', 'text'],
    [303, 'PUT', 'GET', ''],
    [307, 'POST', 'POST', 'text'],
    [308, 'POST', 'POST', 'text'],
  ])('%d after %s is followed through the proxy with %s', async (status, method, then, body) => {
    const response = await asAnn(new Request(redirect(status, 'next'), { method, body: 'text' }));
    expect([response.url, response.redirected]).toEqual([`${api.url}/next`, true]);
    expect(seen[1]).toMatchObject({ method: then, headers: { authorization: 'Bearer token-of-ann' } });
    expect([String(seen[1].body), 'content-type' in seen[1].headers]).toEqual([body, body !== '']);
  });

  test('another host gets no credential, and neither does the API when it sends the call back', async () => {
    const other = await localServer(() => ({ status: 302, headers: { location: `${api.url}/back` } }));
    stack.defer(other.close);
    const headers = { authorization: 'secret', cookie: 'secret', 'x-jwt': 'secret', 'x-pat-jwt': 'secret' };
    await asAnn(redirect(302, other.url), { headers });
    expect([other.requests.length, seen[1].url]).toEqual([1, '/back']);
    expect(JSON.stringify([other.requests, seen[1]])).not.toMatch(/secret|Bearer/);
  });

  test("one to the broker's own routes goes without the key", async () => {
    const response = await asAnn(redirect(302, `${stack.url}/v1/providers`));
    expect(response.status).toBe(401);
  });

  test("one is followed as the user also if the caller asks for the proxy's links", async () => {
    const response = await asAnn(redirect(302, `${api.url}/next`), { headers: { 'Broker-Links': 'proxy' } });
    expect([response.url, seen[1].headers.authorization]).toEqual([`${api.url}/next`, 'Bearer token-of-ann']);
  });

  test('manual returns it', async () => {
    const response = await asAnn(redirect(302, '/next'), { redirect: 'manual' });
    expect([response.status, response.headers.get('location'), seen.length]).toEqual([
      302,
      `${api.url}/next`,
      1,
    ]);
  });

  test.each([
    ['the mode error', 302, '/next', { redirect: 'error' }, 1],
    ['a spent stream', 307, '/next', { method: 'PUT', body: Readable.from(['x']), duplex: 'half' }, 1],
    ['another scheme', 302, 'data:,text', {}, 1],
    ['a loop', 302, 'self', {}, 21],
  ])('%s fails as in fetch', async (_name, status, to, init, calls) => {
    await expect(asAnn(redirect(status, to), init)).rejects.toMatchObject({ name: 'TypeError' });
    expect(seen).toHaveLength(calls);
  });
});

describe('Octokit', () => {
  const log = { debug() {}, info() {}, warn() {}, error() {} };
  const octokitWith = (fetch) => new Octokit({ baseUrl: api.url, log, request: { fetch } });

  test('pages through a renamed repository, and writes', async () => {
    api.handle = async (request, response) => {
      const { pathname, searchParams } = new URL(request.url, api.url);
      if (pathname.includes('/old/'))
        return response.writeHead(307, { location: '/repositories/1/issues' }).end();
      const page = Number(searchParams.get('page') ?? 1);
      const sent = String(await buffer(request));
      response.setHeader('content-type', 'application/json').setHeader('content-encoding', 'gzip');
      if (page < 3) response.setHeader('link', `<${api.url}${pathname}?page=${page + 1}>; rel="next"`);
      response.end(gzipSync(sent || JSON.stringify([`${page} ${request.headers.authorization}`])));
    };
    const octokit = octokitWith(asAnn);
    const repository = { owner: 'acme', repo: 'old' };
    expect(await octokit.paginate(octokit.issues.listForRepo, repository)).toEqual(
      [1, 2, 3].map((page) => `${page} Bearer token-of-ann`),
    );
    expect(await octokit.issues.create({ ...repository, title: 'Hej' })).toMatchObject({
      url: `${api.url}/repositories/1/issues`,
      data: { title: 'Hej' },
    });
  });

  test("tells the API's errors from the broker's", async () => {
    await expect(octokitWith(asAnn).request('GET /x?status=404')).rejects.toMatchObject({ status: 404 });
    const stranger = octokitWith(api.broker.proxy('nobody', { provider: 'hub' }));
    await expect(stranger.request('GET /user')).rejects.toMatchObject({ cause: { needsUser: true } });
  });
});
