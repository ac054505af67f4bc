import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { Octokit } from '@octokit/rest';
import { Agent, request as send } from 'undici';
import { Corp } from '../support/corp.js';
import { localServer } from '../support/local-server.js';
import { privateCa } from '../support/private-ca.js';
import { userPath } from '../support/stack.js';
import { useProxy } from '../support/upstream.js';
import { until } from '../support/wait.js';

const proxy = useProxy({ fields: { apiHeaders: { 'X-Api-Version': '7' } }, env: { LOG_LEVEL: 'trace' } });
const { stack, api, otherApi, corp } = proxy;
const JSON_TYPE = { 'content-type': 'application/json' };
const answerWith = (status, headers = {}, body = undefined) =>
  (api.handle = (request, response) =>
    request.resume().on('end', () => response.writeHead(status, headers).end(body)));

const proxyUrl = (host = api.host) => stack.url + userPath(proxy.userId, `/proxy/corp/${host}`);

describe('a request', () => {
  test.each([
    ['a binary upload', 'PUT', { 'content-type': 'application/octet-stream' }, randomBytes(3_000_000)],
    ['one in chunks', 'POST', { 'transfer-encoding': 'chunked' }, randomBytes(200_000)],
    ['a big integer', 'POST', JSON_TYPE, '{ "id": 12345678901234567890, "__proto__": 1.10 }'],
    ['invalid JSON', 'PATCH', JSON_TYPE, '{"a":'],
    ['a form', 'POST', { 'content-type': 'application/x-www-form-urlencoded' }, 'a=%zz&'.repeat(500)],
    ['a compressed body', 'POST', { ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync('{}')],
    ['a type that is none', 'POST', { 'content-type': ';;' }, 'x'],
    ['an empty POST', 'POST', JSON_TYPE, ''],
    ['a DELETE with a body', 'DELETE', JSON_TYPE, '{"ids":[1]}'],
    ['a GET with a body', 'GET', JSON_TYPE, '{"query":{}}'],
  ])('with %s arrives byte for byte', async (_, method, headers, body) => {
    expect((await proxy.call('/x', { method, headers, body })).text).toBe('ok');
    const [seen] = api.requests;
    expect([seen.method, seen.body.equals(Buffer.from(body))]).toEqual([method, true]);
    expect(seen.headers).toMatchObject({
      ...headers,
      ...(!headers['transfer-encoding'] && { 'content-length': String(Buffer.byteLength(body)) }),
    });
  });

  test.each([
    '/',
    '/a%2Fb/%C3%A5/%ff%zz',
    '//a//b/',
    '/a?x=1&x=2&y=%2f+&&z',
    '/a?',
    '/a;b=c?next=../..',
    '/...',
  ])('for %s keeps its path and query', async (path) => {
    await proxy.call(path);
    expect(api.requests.map(({ url }) => url)).toEqual([path]);
  });

  test("carries the user's token and the provider's headers, and none that could redirect or impersonate", async () => {
    const unwanted = `cookie x-pat-jwt x-jwt broker-anything forwarded x-forwarded-for x-forwarded-host te
      x-http-method-override x_http_method_override x-method-override x-original-url x-rewrite-url proxy-authorization named`;
    const headers = Object.fromEntries(unwanted.split(/\s+/).map((name) => [name, 'x']));
    await proxy.call('/', {
      headers: { ...headers, connection: 'keep-alive, Named', accept: ['a/b', 'c/d'], 'x-api-version': '1' },
    });
    expect(api.requests[0].headers).toEqual({
      ...{ host: api.host, connection: 'keep-alive', accept: 'a/b, c/d', 'x-api-version': '7' },
      authorization: `Bearer ${proxy.grant.accessToken}`,
    });
  });

  test('is not relayed if it is a TRACE or half a handshake', async () => {
    expect((await proxy.call('/', { method: 'TRACE' })).status).toBeGreaterThanOrEqual(400);
    const upgrade = await proxy.call('/', { headers: { connection: 'upgrade', upgrade: 'websocket' } });
    expect([upgrade.error, api.requests]).toEqual(['invalid_request', []]);
  });
});

describe('a reply', () => {
  test('keeps its bytes, length and headers, less cookies, CORS and any that pose as the broker', async () => {
    const body = gzipSync(randomBytes(300_000));
    const kept = {
      'content-encoding': 'gzip',
      'content-length': String(body.length),
      etag: '"1"',
      link: '<a>; rel=next',
    };
    const dropped = {
      'set-cookie': 'a=b',
      'access-control-allow-origin': '*',
      'broker-error': 'not_connected',
      own: 'x',
    };
    answerWith(418, { ...kept, ...dropped, connection: 'own', vary: ['a', 'b'] }, body);
    const { status, headers, bytes } = await proxy.call('/');
    expect([status, bytes.equals(body)]).toEqual([418, true]);
    expect(headers).toMatchObject({ ...kept, vary: 'a, b' });
    expect(Object.keys(dropped).filter((name) => name in headers)).toEqual([]);
  });

  test.each([
    ['DELETE', 204, undefined],
    ['GET', 304, '9'],
    ['HEAD', 200, '9'],
  ])('to %s with %i has no body', async (method, status, length) => {
    answerWith(status, length && { 'content-length': length });
    const reply = await proxy.call('/', { method });
    expect([reply.status, reply.text, reply.headers['content-length']]).toEqual([status, '', length]);
  });

  test('that redirects is returned with an absolute Location, and not followed', async () => {
    for (const [location, absolute] of [
      ['../c?d', `http://${api.host}/c?d`],
      [`//${otherApi.host}/e`, `http://${otherApi.host}/e`],
    ]) {
      answerWith(307, { location });
      expect(await proxy.call('/a/b')).toMatchObject({ status: 307, headers: { location: absolute } });
    }
    expect([api.requests.length, otherApi.requests]).toEqual([2, []]);
  });

  test('may have 64 KiB of headers, and past the limit is told so', async () => {
    const dispatcher = new Agent({ maxHeaderSize: 2 ** 20 });
    const withHeaderOf = async (bytes) => {
      answerWith(200, { large: 'x'.repeat(bytes) });
      const { headers, body } = await send(proxyUrl(), {
        dispatcher,
        headers: { authorization: `Bearer ${proxy.key}` },
      });
      return [headers.large?.length, await body.text()];
    };
    expect(await withHeaderOf(65_536)).toEqual([65_536, '']);
    expect(await withHeaderOf(140_000)).toEqual([undefined, expect.stringContaining('128 KiB of headers')]);
    await dispatcher.close();
  });

  test.each([
    ['states its length', 'Content-Length: 9\r\n', 'keep-alive'],
    ['ends with its connection', '', 'keep-alive'],
    ['is for a caller who asked to close', 'Content-Length: 9\r\n', 'close'],
  ])('that refuses an upload early and %s arrives', async (_, length, connection) => {
    api.handle = ({ socket }) =>
      socket.write(`HTTP/1.1 413 No\r\nConnection: close\r\n${length}\r\ntoo large`, () =>
        socket.resetAndDestroy(),
      );
    const body = Buffer.alloc(30 * 2 ** 20);
    for (let round = 0; round < 5; round++) {
      // As many clients do, it reads nothing until it has written all.
      const socket = connect({ port: Number(stack.broker.port), host: '127.0.0.1', allowHalfOpen: true });
      const head = [
        `PUT ${new URL(proxyUrl()).pathname} HTTP/1.1`,
        'Host: broker',
        `Authorization: Bearer ${proxy.key}`,
        `Connection: ${connection}`,
        `Content-Length: ${body.length}`,
      ];
      socket.write(`${head.join('\r\n')}\r\n\r\n`);
      if (!socket.write(body)) await once(socket, 'drain');
      let reply = '';
      socket.on('data', (data) => (reply += data));
      await until(() => /too large|"code"/.test(reply));
      socket.destroy();
      expect(reply).toMatch(/^HTTP\/1.1 413 /);
    }
  });

  test('that is cut off after a whole request never looks complete, though it is an error', async () => {
    api.handle = ({ socket }) => socket.write('HTTP/1.1 500 Oh\r\nConnection: close\r\n\r\nhalf');
    const { request, reply } = proxy.open('/', { method: 'POST', headers: { 'content-length': '1' } });
    request.end('x');
    const { body } = await reply;
    api.requests[0].request.socket.resetAndDestroy();
    await expect(body()).rejects.toThrow('aborted');
  });

  test('in a transfer coding that would be lost on the way is refused', async () => {
    answerWith(200, { 'transfer-encoding': 'gzip, chunked' }, gzipSync('x'));
    expect((await proxy.call('/')).error).toBe('upstream_unreachable');
  });

  test.each([429, 500, 503, 504])('of %i is passed on, and the call is not repeated', async (status) => {
    answerWith(status, { 'retry-after': '0' }, '<html>');
    expect(await proxy.call('/', { method: 'POST', body: 'x' })).toMatchObject({
      status,
      text: '<html>',
      error: undefined,
    });
    expect(api.requests).toHaveLength(1);
  });
});

describe('with Broker-Links: proxy', () => {
  const headers = { 'broker-links': 'proxy' };

  test('Octokit pages through the proxy, and upstream never sees the key', async () => {
    api.handle = ({ url }, response) => {
      const link = url.includes('page=2') ? {} : { link: `<http://${api.host}/items?page=2>; rel="next"` };
      response.writeHead(200, { ...JSON_TYPE, ...link }).end(JSON.stringify([url]));
    };
    const octokit = new Octokit({ baseUrl: proxyUrl() });
    const items = await octokit.paginate('GET /items', {
      headers: { ...headers, authorization: `Bearer ${proxy.key}` },
    });
    expect(items).toEqual(['/items', '/items?page=2']);
    expect(api.requests.map((seen) => seen.headers.authorization)).toEqual(
      Array(2).fill(`Bearer ${proxy.grant.accessToken}`),
    );
  });

  test("addresses at the provider's hosts lead back, however they are written, and others do not", async () => {
    const link = (...targets) => targets.map((target) => `<${target}>; title="a, <b>"`).join(', ');
    const stranger = 'https://stranger.example/a/../b';
    answerWith(302, {
      location: `//${otherApi.host}/e?f#g`,
      link: link('?p=1,2', '/%2e%2e/../c', `HTTP://${api.host}`, stranger, '//stranger.example/'),
    });
    expect((await proxy.call('/a/b', { headers })).headers).toMatchObject({
      location: `${proxyUrl(otherApi.host)}/e?f#g`,
      link: link(
        `${proxyUrl()}/a/b?p=1,2`,
        `${proxyUrl()}/c`,
        `${proxyUrl()}/`,
        stranger,
        'http://stranger.example/',
      ),
    });
    const elsewhere = await proxy.call('/', { headers: { ...headers, host: 'broker.internal:3001' } });
    expect(elsewhere.headers.location).toMatch(/^http:\/\/broker.internal:3001\/v1\/users\//);
  });

  test('any other value is refused', async () => {
    expect((await proxy.call('/', { headers: { 'broker-links': 'yes' } })).text).toContain(
      'Broker-Links must',
    );
  });
});

describe('a 401', () => {
  let bodies;
  beforeEach(() => {
    bodies = [];
    api.handle = async (request, response) => {
      bodies.push(await buffer(request));
      const isOld = request.headers.authorization === `Bearer ${proxy.grant.accessToken}`;
      response.writeHead(isOld ? 401 : 200).end(isOld ? 'no' : 'yes');
    };
  });

  test.each([{}, { 'transfer-encoding': 'chunked' }])(
    'is replayed with a new token and the same 64 KiB, %j',
    async (headers) => {
      const body = randomBytes(64 * 1024);
      expect((await proxy.call('/a?b', { method: 'POST', body, headers })).text).toBe('yes');
      expect(bodies.map((sent) => sent.equals(body))).toEqual([true, true]);
      expect(api.requests[1]).toMatchObject({
        url: '/a?b',
        headers: { authorization: `Bearer ${corp.issued.at(-1).access_token}` },
      });
    },
  );

  test("is returned if the body was larger, and the caller's next try has a new token", async () => {
    const send = () => proxy.call('/', { method: 'POST', body: randomBytes(64 * 1024 + 1) });
    expect(await send()).toMatchObject({ status: 401, text: 'no', error: undefined });
    expect([bodies.length, (await send()).text]).toEqual([1, 'yes']);
  });

  test('that reveals a dead grant becomes reconnect_required, and is recorded', async () => {
    corp.instead['/token'] = () => ({ status: 400, body: { error: 'invalid_grant' } });
    expect(await proxy.call('/', { method: 'POST', body: 'x' })).toMatchObject({
      status: 409,
      error: 'reconnect_required',
    });
    const [failed] = await until(async () => {
      const events = await stack.events({ userId: proxy.userId, type: 'call.failed' });
      return events.length > 0 && events;
    });
    expect(failed.detail.code).toBe('reconnect_required');
  });

  test('that persists is replayed once a call, and only within the limit on early refreshes', async () => {
    answerWith(401);
    const before = corp.issued.length;
    for (let call = 0; call < 5; call++)
      expect(await proxy.call('/')).toMatchObject({ status: 401, error: undefined });
    expect([corp.issued.length - before, api.requests.length]).toEqual([3, 8]);
  });
});

test('a use and a delivery of one token are each audited once, and no path, query or token is kept anywhere', async () => {
  for (let round = 0; round < 2; round++) {
    await proxy.call('/private-path?private-query');
    const { key } = round === 0 ? await proxy.keyWith({ scopes: ['proxy', 'tokens:read'] }) : proxy;
    await proxy.call('/private-path', { key });
    await stack.api(key).get(userPath(proxy.userId, '/token?provider=corp'));
  }
  const uses = async () => (await stack.events({ userId: proxy.userId })).filter(({ tokenId }) => tokenId);
  await until(async () => (await uses()).length >= 3);
  const [{ token_id: tokenId }] = await stack.rows(proxy.userId);
  expect((await uses()).map((event) => [event.type, event.tokenId]).sort()).toEqual([
    ['proxy.used', tokenId],
    ['proxy.used', tokenId],
    ['token.delivered', tokenId],
  ]);
  const { key } = await stack.createKey({ name: 'scraper', scopes: ['metrics:read'] });
  const { text: metrics } = await stack.api(key).get('/metrics');
  expect(metrics).toMatch(/proxy_calls_total\{provider="corp",outcome="2xx"\} [1-9]/);
  const kept = metrics + stack.broker.stdout + JSON.stringify(await stack.events({}));
  expect(['private-', proxy.grant.accessToken].filter((text) => kept.includes(text))).toEqual([]);
});

test('calls go through HTTP_PROXY, and its refusal is explained', async () => {
  const outbound = await localServer(() => ({ status: 405 }));
  const tunnels = [];
  stack.defer(outbound.close);
  outbound.server.on('connect', (request, socket) => {
    if (request.url !== api.host) return socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    tunnels.push(socket);
    const upstream = connect(Number(api.host.split(':')[1]), '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    for (const end of [socket, upstream]) end.on('error', () => undefined);
    socket.pipe(upstream).pipe(socket);
  });
  const broker = await stack.addReplica({ HTTP_PROXY: outbound.url, NO_PROXY: '10.0.0.0/8' });
  expect((await proxy.call('/', { broker })).text).toBe('ok');
  // Without a length, only the way in which the connection ends says whether the body is whole.
  api.handle = ({ socket }) => socket.write('HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nhalf');
  const { request, reply } = proxy.open('/', { broker });
  request.end();
  const { body } = await reply;
  tunnels.at(-1).resetAndDestroy();
  await expect(body()).rejects.toThrow('aborted');

  const refused = await proxy.call('/', { broker, host: otherApi.host });
  expect(refused).toMatchObject({
    status: 502,
    error: 'upstream_unreachable',
    text: expect.stringContaining('answered 403'),
  });
  await broker.discard();

  const direct = await stack.addReplica({ HTTP_PROXY: outbound.url, NO_PROXY: '127.0.0.0/8' });
  await stack.makeDue(proxy.userId, { expired: true });
  expect((await proxy.call('/', { broker: direct, host: otherApi.host })).text).toBe('ok');
  await direct.discard();
});

test('an HTTPS API is reached through HTTPS_PROXY, and only with a certificate that is trusted', async () => {
  const [trusted, unknown] = [privateCa(stack), privateCa(stack)];
  const apis = await Promise.all(
    [trusted, unknown].map(({ tls }) => localServer(() => ({ body: 'ok' }), tls)),
  );
  const outbound = await localServer(() => ({ status: 405 }));
  for (const server of [...apis, outbound]) stack.defer(server.close);
  const tunnelled = [];
  outbound.server.on('connect', ({ url }, socket) => {
    tunnelled.push(url);
    const upstream = connect(Number(url.split(':')[1]), '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    for (const end of [socket, upstream]) end.on('error', () => undefined);
    socket.pipe(upstream).pipe(socket);
  });
  const broker = await stack.addReplica({
    ...(await new Corp().settings(stack, { apiOrigins: apis.map(({ url }) => url) })),
    HTTPS_PROXY: outbound.url,
    NODE_EXTRA_CA_CERTS: trusted.caFile,
  });
  const hosts = apis.map(({ url }) => new URL(url).host);
  expect((await proxy.call('/', { broker, host: hosts[0] })).text).toBe('ok');
  expect((await proxy.call('/', { broker, host: hosts[1] })).error).toBe('upstream_unreachable');
  expect([tunnelled, apis.map(({ requests }) => requests.length)]).toEqual([hosts, [1, 0]]);
  await broker.discard();
});
