import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { BrokerClient } from '#client';
import { PROXY_METHODS } from '../../apps/broker/src/callers/proxy-rules.js';
import { localServer } from '../support/local-server.js';
import { reservePort } from '../support/ports.js';
import { uniqueName, userPath } from '../support/stack.js';
import { openCall, useProxy } from '../support/upstream.js';
import { sleep, until } from '../support/wait.js';

const { WebSocket, WebSocketServer } = await importOnce('ws');

const PAGE = 'https://page.example.com';
const proxy = useProxy({
  env: {
    PROXY_MAX_CALLS_PER_HOST: '3',
    BROWSER_PROXY_ORIGINS: PAGE,
    BROWSER_PROXY_RULES: '* *.*.auto.sandbox.osaas.io/**',
  },
});
const { stack, api, corp } = proxy;
const MIB = Buffer.alloc(2 ** 20);
const HANDSHAKE = {
  connection: 'keep-alive, Upgrade',
  upgrade: 'WebSocket',
  'sec-websocket-key': 'dGhlIHNhbXBsZSBub25jZQ==',
  'sec-websocket-version': '13',
};
const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

const echoServer = new WebSocketServer({ noServer: true, perMessageDeflate: true });
const echo = (request, socket, head) =>
  echoServer.handleUpgrade(request, socket, head, (peer) =>
    peer.on('message', (data, binary) => peer.send(data, { binary })),
  );

let handshakes, onHandshake, metricsKey;
const callers = [];
function receive(request, socket, head) {
  handshakes.push(request);
  onHandshake(
    request,
    socket.on('error', () => undefined),
    head,
  );
}
const metrics = async () => (await stack.api(metricsKey).get('/metrics')).text;
const allEnded = () => until(async () => (await metrics()).includes('proxy_calls_in_flight 0\n'));
const closed = (socket) => new Promise((resolve) => socket.once('close', resolve));

beforeAll(async () => {
  api.server.on('upgrade', receive);
  metricsKey = (await proxy.keyWith({ scopes: ['metrics:read'] })).key;
});
beforeEach(() => void ([handshakes, onHandshake] = [[], echo]));
afterEach(async () => {
  for (const socket of [...callers.splice(0), ...handshakes.map(({ socket }) => socket)]) socket.destroy();
  await allEnded();
});

async function open({ target = `ws://${api.host}/`, protocols = [], ...options } = {}) {
  const {
    key = proxy.key,
    broker = stack.broker,
    userId = proxy.userId,
    provider = 'corp',
    workspace,
  } = options;
  const client = new BrokerClient({ url: broker.internalUrl, apiKey: key });
  const { url, headers } = await client.webSocketRequest(userId, target, { provider, workspace });
  const socket = new WebSocket(url, protocols, { headers });
  socket.on('upgrade', (reply) => callers.push(reply.socket));
  await once(socket, 'open');
  return socket;
}

async function echoed(socket, message = 'hello') {
  socket.send(message);
  return String((await once(socket, 'message'))[0]);
}

/** For a handshake that gets an ordinary reply. */
const refused = (options = {}, path = '/') => proxy.call(path, { headers: HANDSHAKE, ...options });

function rawHead(headers = HANDSHAKE) {
  const lines = Object.entries({ host: 'broker', authorization: `Bearer ${proxy.key}`, ...headers });
  const path = userPath(proxy.userId, `/proxy/corp/${api.host}/`);
  return `GET ${path} HTTP/1.1\r\n${lines.map((line) => `${line.join(': ')}\r\n`).join('')}\r\n`;
}

function sendRaw(bytes) {
  const socket = connect({ port: Number(stack.broker.port), host: '127.0.0.1', allowHalfOpen: true });
  callers.push(socket);
  socket.on('error', () => undefined).write(bytes);
  return socket;
}

/** Both ends as bare sockets, which are not being read. */
async function openRaw() {
  onHandshake = (_, socket) => socket.write(SWITCH);
  const caller = sendRaw(rawHead());
  await once(caller, 'readable');
  expect(String(caller.read())).toMatch(/^HTTP\/1.1 101/);
  return { caller, upstream: handshakes.at(-1).socket };
}

describe('a WebSocket', () => {
  test("carries the user's token, a subprotocol, compression, messages and its close code", async () => {
    const socket = await open({ target: `wss://${api.host}/a%2Fb?c=d`, protocols: ['chat', 'other'] });
    expect(handshakes).toMatchObject([
      { method: 'GET', url: '/a%2Fb?c=d', headers: { authorization: `Bearer ${proxy.grant.accessToken}` } },
    ]);
    expect([socket.protocol, socket.extensions]).toEqual(['chat', 'permessage-deflate']);
    const large = randomBytes(500_000).toString('hex');
    expect([await echoed(socket), (await echoed(socket, large)) === large]).toEqual(['hello', true]);
    socket.close(4001);
    expect(await closed(socket)).toBe(4001);
    await allEnded();
    expect(await metrics()).toContain('proxy_calls_total{provider="corp",outcome="1xx"} 1\n');
  });

  test("keeps the bytes that came with either handshake, and holds the caller's back until it is open", async () => {
    let early;
    onHandshake = (_, socket, head) => {
      early = String(head);
      socket.write(SWITCH.replace('\r\n', '\r\nSet-Cookie: a=b\r\n') + 'greeting,');
      socket.pipe(socket);
    };
    const caller = sendRaw(`${rawHead()}early`);
    let received = '';
    caller.on('data', (data) => (received += data));
    await until(() => received.endsWith('\r\n\r\ngreeting,early'));
    expect([early, /cookie/i.test(received)]).toEqual(['', false]);
  });

  test('holds back each side while the other does not read, and loses nothing when the writer hangs up', async () => {
    const [up, down] = [await openRaw(), await openRaw()];
    const flood = async (writer, reader) => {
      const takesMore = async () =>
        writer.write(MIB) || (await Promise.race([once(writer, 'drain'), sleep(500, 'full')])) !== 'full';
      let written = 1;
      while ((await takesMore()) && written < 100) written++;
      writer.end();
      expect([written < 100, (await buffer(reader)).length]).toEqual([true, written * MIB.length]);
    };
    await Promise.all([flood(up.caller, up.upstream), flood(down.upstream, down.caller)]);
  });

  test('ends when one side goes, though the other never closes, and a reset upstream is audited', async () => {
    const [left, broken] = [await openRaw(), await openRaw()];
    left.caller.resetAndDestroy();
    broken.upstream.resetAndDestroy();
    await Promise.all([left.upstream, broken.caller].map((socket) => once(socket.resume(), 'end')));
    await allEnded();
    const failed = await until(
      async () => (await stack.events({ userId: proxy.userId, type: 'call.failed' }))[0],
    );
    expect(failed.detail.code).toBe('upstream_unreachable');
  });

  test('counts as a call in flight', async () => {
    const sockets = [await open(), await open(), await open()];
    expect([(await refused()).error, (await proxy.call('/')).error]).toEqual(['overloaded', 'overloaded']);
    sockets[0].close();
    await until(async () => (await proxy.call('/')).text === 'ok');
  });

  test('is ended by a revocation or an erasure, which its record does not undo', async () => {
    const [revoked, other, userId] = [await proxy.keyWith(), await proxy.keyWith(), uniqueName()];
    await corp.importUser(userId);
    const ending = [await open({ key: revoked.key }), await open({ key: other.key, userId })].map(closed);
    const lasting = await open({ key: other.key });
    await stack.admin().delete(`/v1/api-keys/${revoked.id}`);
    await stack.api().delete(userPath(userId)).expect(204);
    expect([await Promise.all(ending), await echoed(lasting)]).toEqual([[1006, 1006], 'hello']);
    await until(() => handshakes[0].socket.destroyed && handshakes[1].socket.destroyed);
    const failed = await until(
      async () => (await stack.events({ apiKey: other.id, type: 'call.failed' }))[0],
    );
    expect(failed).toMatchObject({ userId: null, detail: { code: 'not_connected' } });
  });
});

describe('a handshake', () => {
  test('is repeated with a new token after a 401', async () => {
    onHandshake = (_, socket) => {
      onHandshake = echo;
      socket.end('HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\nConnection: close\r\n\r\n');
    };
    expect(await echoed(await open())).toBe('hello');
    expect(handshakes[1].headers.authorization).toBe(`Bearer ${corp.issued.at(-1).access_token}`);
  });

  test('that upstream turns down gets its whole reply, and nothing behind it is sent', async () => {
    const body = 'x'.repeat(3_000_000);
    onHandshake = (_, socket) =>
      socket.end(`HTTP/1.1 403 No\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    const reply = await text(sendRaw(rawHead() + rawHead({})));
    expect(reply.slice(0, 200)).toMatch(/^HTTP\/1.1 403 [^]*connection: close/i);
    expect([reply.endsWith(`\r\n\r\n${body}`), api.requests]).toEqual([true, []]);
  });

  test.each([SWITCH.replace('websocket', 'h2c'), 'HTTP/1.1 101 Switching Protocols\r\n\r\n'])(
    'that is answered with %j opens nothing',
    async (answer) => {
      onHandshake = (_, socket) => socket.resume().write(answer);
      expect(await refused()).toMatchObject({ status: 502, text: expect.stringContaining('answered 101') });
      await until(() => handshakes[0].socket.readableEnded);
    },
  );

  test('whose caller leaves is ended upstream', async () => {
    onHandshake = (_, socket) => socket.resume();
    const [polite, abrupt] = [sendRaw(rawHead()), sendRaw(rawHead())];
    await until(() => handshakes.length === 2);
    polite.end();
    abrupt.resetAndDestroy();
    await until(() => handshakes.every(({ socket }) => socket.readableEnded));
  });

  test.each([
    ['a bad key', { key: 'wrong' }, 'unauthorized'],
    ['no connection', { userId: 'nobody' }, 'not_connected'],
    ['a foreign host', { host: '127.0.0.1:1' }, 'destination_refused'],
    ['another method', { method: 'POST' }, 'invalid_request'],
    ['a body', { body: 'x' }, 'invalid_request'],
    ['another protocol', { headers: { ...HANDSHAKE, upgrade: 'websocket, h2c' } }, 'invalid_request'],
    ['no key of its own', { headers: { ...HANDSHAKE, 'sec-websocket-key': '' } }, 'invalid_request'],
  ])('with %s gets a problem', async (_, options, code) => {
    expect([JSON.parse((await refused(options)).text).code, handshakes]).toEqual([code, []]);
  });

  test('behind a pipelined request is refused in its turn', async () => {
    let received = '';
    sendRaw(rawHead({}) + rawHead()).on('data', (data) => (received += data));
    await until(() => received.includes('pipelined'));
    expect(received.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200', 'HTTP/1.1 400']);
  });

  test('needs a rule with WS or *, and WS allows no plain call', async () => {
    const keyFor = async (method) => (await proxy.keyWith({ proxyRules: [`${method} ${api.host}/`] })).key;
    const [reader, talker, any] = [await keyFor('GET'), await keyFor('WS'), await keyFor('*')];
    const refusals = [
      await refused({ key: reader }),
      await refused({ key: talker }, '/other'),
      await proxy.call('/', { key: talker }),
    ];
    expect(refusals.map(({ error }) => error)).toEqual(Array(3).fill('destination_refused'));
    const mint = (key) =>
      stack
        .api(key)
        .post(userPath(proxy.userId, '/keys'))
        .send({ scopes: ['proxy'], proxyRules: [`WS ${api.host}/`] });
    await mint(reader).expect(403);
    for (const key of [talker, any, (await mint(any)).body.key])
      expect(await echoed(await open({ key }))).toBe('hello');
  });

  test('stays closed to a key with * whose minter has only the other methods', async () => {
    const proxyRules = PROXY_METHODS.map((method) => `${method} ${api.host}/`);
    const minted = await stack
      .api((await proxy.keyWith({ proxyRules })).key)
      .post(userPath(proxy.userId, '/keys'))
      .send({ scopes: ['proxy'], proxyRules: [`* ${api.host}/`] })
      .expect(201);
    expect((await refused({ key: minted.body.key })).error).toBe('destination_refused');
  });

  test('from a page is told to use a backend', async () => {
    const headers = { ...HANDSHAKE, origin: PAGE };
    const { request, reply } = openCall(stack.url, '/auth/proxy/a.b.auto.sandbox.osaas.io/', { headers });
    request.end();
    const { status, body } = await reply;
    expect([status, String(await body())]).toEqual([400, expect.stringContaining('from a backend')]);
  });
});

test("the client's request names the workspace, hides its key, and cannot leave the proxy's route", async () => {
  const client = new BrokerClient({ url: 'https://broker.example.com/base', apiKey: () => 'the-key' });
  const request = await client.webSocketRequest('a/b', 'https://x.example.com/c?d#e', { workspace: 'dev' });
  expect([request.url, request.headers]).toEqual([
    'wss://broker.example.com/base/v1/users/a%2Fb/proxy/osc/x.example.com/c?d',
    { authorization: 'Bearer the-key', 'broker-workspace': 'dev', 'broker-links': 'proxy' },
  ]);
  expect(inspect(request) + JSON.stringify(request)).not.toContain('the-key');
  for (const url of ['wss://../token', 'ftp://x.example.com/', '/events'])
    await expect(client.webSocketRequest('a', url)).rejects.toMatchObject({ code: 'invalid_request' });
});

describe('on a replica with two listeners, an outbound proxy and short limits', () => {
  let broker;
  const tunnelled = [];

  beforeAll(async () => {
    // Before the sandbox, so that every host of OSC's would accept a WebSocket.
    const { server: osc, ...front } = await localServer(() => undefined);
    osc.removeAllListeners('request').on('upgrade', receive);
    osc.on('request', (request, response) => {
      const { url, method, headers } = request;
      const passOn = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
      request.pipe(httpRequest(stack.sandbox.url + url, { method, headers, agent: false }, passOn));
    });
    const outbound = await localServer(() => ({ status: 405 }));
    outbound.server.on('connect', ({ url }, socket) => {
      tunnelled.push(url);
      const upstream = connect(Number(url.split(':')[1]), '127.0.0.1', () =>
        socket.write('HTTP/1.1 200 OK\r\n\r\n'),
      );
      for (const end of [socket, upstream]) end.on('error', () => undefined);
      socket.pipe(upstream).pipe(socket);
    });
    for (const { close } of [front, outbound]) stack.defer(close);
    broker = await stack.addReplica({
      INTERNAL_PORT: String(await reservePort()),
      OSC_PLATFORM_URL: front.url,
      HTTP_PROXY: outbound.url,
      PROXY_IDLE_TIMEOUT_MS: '2000',
      PROXY_MAX_UPLOAD_MIB: '1',
      PROXY_STOP_GRACE_MS: '2000',
    });
  });

  test('only the internal listener opens one, and it goes through the outbound proxy', async () => {
    expect([await echoed(await open({ broker })), tunnelled]).toEqual([
      'hello',
      expect.arrayContaining([api.host]),
    ]);
    expect((await refused({ broker: { internalUrl: broker.url } })).error).toBe('not_found');
  });

  test("at OSC it reaches an instance, with the service's token, and no other host", async () => {
    const at = { broker, provider: 'osc' };
    await stack.importUser(proxy.userId);
    const fetchAsUser = new BrokerClient({ url: broker.internalUrl, apiKey: proxy.key }).proxy(proxy.userId);
    const catalog = 'https://catalog.svc.prod.osaas.io/mysubscriptions';
    const [{ apiUrl }] = await (await fetchAsUser(catalog)).json();
    const [{ url: target }] = await (await fetchAsUser(apiUrl)).json();
    for (const { host, pathname } of [catalog, apiUrl].map((url) => new URL(url)))
      expect((await refused({ ...at, host }, pathname)).error).toBe('destination_refused');
    expect(await echoed(await open({ ...at, target, workspace: `${proxy.userId}-dev` }))).toBe('hello');
    const [{ headers }] = handshakes;
    expect(headers['x-pat-jwt']).toBeUndefined();
    expect(stack.sandbox.secrets()).toContain(headers['x-jwt'].replace('Bearer ', ''));
  });

  test.each([
    ['h2c', { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAEAAEAA' }],
    ['a WebSocket', HANDSHAKE],
  ])('other routes ignore an offer of %s, with a body or without', async (_, offer) => {
    const send = async (origin, method, path, body = undefined) => {
      const headers = { ...offer, authorization: `Bearer ${proxy.key}`, 'content-type': 'application/json' };
      const { request, reply } = openCall(origin, path, { method, headers });
      request.end(body);
      return (await reply).status;
    };
    const mint = ['POST', userPath(proxy.userId, '/keys'), '{"scopes":["proxy"]}'];
    for (const origin of [stack.url, broker.internalUrl])
      expect([await send(origin, 'GET', '/healthz'), await send(origin, ...mint)]).toEqual([200, 201]);
  });

  test('a proxied call that offers h2c goes on without it', async () => {
    const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAEAAEAA' };
    for (const via of [stack.broker, broker])
      for (const [method, body] of [
        ['GET', undefined],
        ['POST', 'small'],
        ['GET', 'x'.repeat(200_000)],
      ]) {
        expect((await proxy.call('/', { broker: via, method, headers, body })).text).toBe('ok');
        expect(api.requests.at(-1).body.length).toBe(body?.length ?? 0);
      }
  });

  test('sending more than an upload may ends it', async () => {
    const socket = await open({ broker });
    socket.send(randomBytes(MIB.length + 1), { compress: false });
    await closed(socket);
    const failed = await until(
      async () => (await stack.events({ userId: proxy.userId, type: 'call.failed' }))[0],
    );
    expect(failed.detail.code).toBe('too_large');
  });

  test('silence ends one, talk in either direction does not, and a stop ends those after its grace', async () => {
    const [speaking, listening, silent] = [
      await open({ broker }),
      await open({ broker }),
      await open({ broker }),
    ];
    const peer = [...echoServer.clients].at(-2);
    // A pong is not answered.
    const timer = setInterval(() => [speaking, peer].forEach((socket) => socket.pong()), 100).unref();
    expect(await closed(silent)).toBe(1006);
    const ends = Promise.all([broker.stop(), closed(speaking), closed(listening)]);
    await until(() =>
      fetch(`${broker.internalUrl}/healthz`).then(
        () => false,
        () => true,
      ),
    );
    expect([await echoed(speaking), await echoed(listening)]).toEqual(['hello', 'hello']);
    expect(await ends).toEqual([0, 1006, 1006]);
    clearInterval(timer);
  });
});

test('a WebSocket is a write in the activity, whose outcome is known while it is open', async () => {
  await open({ target: `ws://${api.host}/live?secret` });
  const { body } = await stack.api(proxy.key).get(userPath(proxy.userId, '/activity?changes=true'));
  expect(body.items).toMatchObject([{ method: 'WS', path: '/live', status: 101 }]);
});
