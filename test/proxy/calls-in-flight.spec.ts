import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { ARRIVAL_MS } from '../../apps/broker/src/server/http/arrival-deadline.js';
import { uniqueName, userPath } from '../support/stack.js';
import { relayTo } from '../support/tcp-relay.js';
import { openCall, useProxy } from '../support/upstream.js';
import { sleep, until } from '../support/wait.js';

const proxy = useProxy({ env: { PROXY_MAX_CALLS: '4', PROXY_MAX_CALLS_PER_HOST: '3' } });
const { stack, api, otherApi, corp } = proxy;
const MIB = Buffer.alloc(2 ** 20);
const CHUNKED = { method: 'POST', headers: { 'transfer-encoding': 'chunked' } };

/** A call whose reply has begun, and stays open. */
async function openStream(options = {}) {
  api.handle = (_, response) => response.write('first');
  const { request, reply } = proxy.open('/events', options);
  request.end();
  const { response, status } = await reply;
  expect([status, String(await once(response, 'data'))]).toEqual([200, 'first']);
  const outcome = finished(response).then(
    () => 'complete',
    () => 'broken',
  );
  return { request, outcome, upstream: api.requests.at(-1) };
}

/** Writes until the stream has taken nothing for a while, and returns how many MiB that was. */
async function fill(stream) {
  for (let written = 1; written < 200; written++)
    if (!stream.write(MIB) && (await Promise.race([once(stream, 'drain'), sleep(500, 'full')])) === 'full')
      return written;
  return Infinity;
}

test('a caller who does not read holds upstream back, and an upstream that does not read holds the caller back', async () => {
  api.handle = (_, response) => response.flushHeaders();
  const download = proxy.open('/');
  download.request.end();
  await download.reply;
  expect(await fill(api.requests[0].response)).toBeLessThan(100);
  api.handle = () => undefined;
  const upload = proxy.open('/', CHUNKED);
  expect(await fill(upload.request)).toBeLessThan(100);
  for (const { request } of [download, upload]) request.destroy();
});

test('a caller who leaves ends the call upstream, before the reply or during it', async () => {
  const stream = await openStream();
  api.handle = () => undefined;
  const waiting = proxy.open('/').request.end();
  await until(() => api.requests.length === 2);
  for (const request of [stream.request, waiting]) request.destroy();
  await until(() => api.requests.every(({ closed }) => closed));
});

test('an upload that its caller breaks off does not look complete upstream', async () => {
  const { request } = proxy.open('/', CHUNKED);
  request.write('half');
  await until(() => api.requests.length === 1);
  request.destroy();
  await until(() => api.requests[0].closed);
  expect(api.requests[0].request.complete).toBe(false);
});

test('an upstream that breaks gives 502 before its headers, and a broken reply after them', async () => {
  const stream = await openStream();
  stream.upstream.response.destroy();
  expect(await stream.outcome).toBe('broken');
  expect(
    await until(async () => (await stack.events({ userId: proxy.userId, type: 'call.failed' }))[0]),
  ).toMatchObject({ provider: 'corp', detail: { code: 'upstream_unreachable' } });
  api.handle = (request) => request.socket.destroy();
  expect(await proxy.call('/')).toMatchObject({ status: 502, error: 'upstream_unreachable' });
  expect(api.requests).toHaveLength(2);
});

test('a full host starves neither another host nor token reads, and a full replica refuses', async () => {
  const streams = [await openStream(), await openStream(), await openStream()];
  expect(await proxy.call('/')).toMatchObject({
    status: 503,
    error: 'overloaded',
    text: expect.stringContaining('PER_HOST'),
  });
  expect((await proxy.call('/', { host: otherApi.host })).text).toBe('ok');
  otherApi.handle = () => undefined;
  proxy.open('/', { host: otherApi.host }).request.end();
  await until(() => otherApi.requests.length === 2);
  expect((await proxy.call('/', { host: otherApi.host })).error).toBe('overloaded');
  await stack.token(proxy.userId, { provider: 'corp' }).expect(200);
  streams[0].upstream.response.end();
  expect(await streams[0].outcome).toBe('complete');
  await openStream();
});

test.each(['a user key', 'the API key'])(
  "one user who fills the limits with %s leaves room for the service's other users",
  async (kind) => {
    const other = uniqueName();
    await corp.importUser(other);
    const keyFor = async (userId) =>
      kind === 'the API key'
        ? proxy.key
        : (
            await stack
              .api(proxy.key)
              .post(userPath(userId, '/keys'))
              .send({ scopes: ['proxy'] })
          ).body.key;
    const [key, asOther] = [await keyFor(proxy.userId), { key: await keyFor(other), userId: other }];
    for (let call = 0; call < 3; call++) await openStream({ key });
    otherApi.handle = () => undefined;
    proxy.open('/', { key, host: otherApi.host }).request.end();
    await until(() => otherApi.requests.length === 1);
    api.handle = otherApi.handle = undefined;
    for (const host of [api.host, otherApi.host])
      expect([
        (await proxy.call('/', { key, host })).error,
        (await proxy.call('/', { ...asOther, host })).text,
      ]).toEqual(['overloaded', 'ok']);
  },
);

test.each([
  ['POST', 'a disconnect', 502, 'call.failed'],
  ['DELETE', 'a revocation', 502, 'api_key.refused'],
  ['GET', 'a disconnect', 404, 'call.failed'],
])('a %s that upstream has taken, and %s then ends, gets %i', async (method, ending, status, type) => {
  const { key, id } = await proxy.keyWith();
  api.handle = () => undefined;
  const call = proxy.call('/', { key, method });
  await until(() => api.requests.length === 1);
  if (ending === 'a revocation') await stack.admin().delete(`/v1/api-keys/${id}`);
  else await stack.api().delete(userPath(proxy.userId, '/connections/corp'));
  const reply = await call;
  expect([reply.status, /may have done the work/.test(reply.text)]).toEqual([status, status === 502]);
  await until(async () => (await stack.events({ apiKey: id, type })).length === 1);
});

test('a call that fails after its user was erased does not name them', async () => {
  const { key, id } = await proxy.keyWith();
  api.handle = () => undefined;
  const call = proxy.call('/', { key });
  await until(() => api.requests.length === 1);
  await stack.api().delete(userPath(proxy.userId)).expect(204);
  expect((await call).error).toBe('not_connected');
  const failed = await until(async () => (await stack.events({ apiKey: id, type: 'call.failed' }))[0]);
  expect([failed.userId, await stack.events({ userId: proxy.userId })]).toEqual([null, []]);
});

test('a small body that arrives after a disconnect is never sent', async () => {
  const { request, reply } = proxy.open('/', { method: 'POST', headers: { 'content-length': '2' } });
  request.write('a');
  await proxy.call('/');
  await stack.api().delete(userPath(proxy.userId, '/connections/corp')).expect(204);
  request.end('b');
  expect([(await reply).status, api.requests.length]).toEqual([404, 1]);
});

describe('on a replica with short limits', () => {
  let broker;
  beforeAll(async () => {
    const limits = {
      PROXY_HEADERS_TIMEOUT_MS: '3000',
      PROXY_IDLE_TIMEOUT_MS: '3000',
      PROXY_MAX_UPLOAD_MIB: '1',
      PROXY_STOP_GRACE_MS: '100',
    };
    broker = await stack.addReplica({
      ...limits,
      PROXY_MAX_CALLS: undefined,
      PROXY_MAX_CALLS_PER_HOST: undefined,
    });
  });
  afterAll(() => broker.stop('SIGKILL'));
  const keepTalking = ({ upstream }) => {
    const timer = setInterval(() => upstream.response.write('.'), 100);
    upstream.response.on('close', () => clearInterval(timer));
  };

  test('silence ends a call, but a stream that keeps talking has no time limit', async () => {
    const talking = await openStream({ broker });
    keepTalking(talking);
    const silent = await openStream({ broker });
    api.handle = () => undefined;
    expect(await proxy.call('/', { broker })).toMatchObject({ status: 504, error: 'upstream_timeout' });
    expect([await silent.outcome, talking.upstream.closed]).toEqual(['broken', false]);
  });

  test('an upload past the limit is refused, whether or not it states its length', async () => {
    const body = Buffer.alloc(2 ** 20 + 1);
    expect((await proxy.call('/', { broker, method: 'PUT', body })).error).toBe('too_large');
    expect(api.requests).toEqual([]);
    expect((await proxy.call('/', { broker, ...CHUNKED, body })).error).toBe('too_large');
    expect((await proxy.call('/', { broker, ...CHUNKED, body: MIB })).text).toBe('ok');
  });

  test.each([
    ['a disconnect', () => stack.api().delete(userPath(proxy.userId, '/connections/corp')), 'not_connected'],
    ['an erasure', () => stack.api().delete(userPath(proxy.userId)), 'not_connected'],
    ['a revocation', (id) => stack.admin().delete(`/v1/api-keys/${id}`), 'unauthorized'],
    [
      "the key's expiry",
      (id) => stack.sql('UPDATE api_keys SET expires_at = now() WHERE id = $1', [id]),
      'unauthorized',
    ],
  ])('%s on another replica ends the calls in flight, and only those', async (_, end, code) => {
    const { key, id } = await proxy.keyWith();
    const userId = uniqueName();
    await corp.importUser(userId);
    const ended = await openStream({ broker, key });
    keepTalking(ended);
    const other = await openStream({ broker, userId });
    keepTalking(other);
    await end(id);
    expect(await ended.outcome).toBe('broken');
    await until(() => ended.upstream.closed);
    expect([other.upstream.closed, (await proxy.call('/', { broker, key })).error]).toEqual([false, code]);
  });

  test('a stop breaks the calls that outlast its grace', async () => {
    const stream = await openStream({ broker });
    keepTalking(stream);
    expect(await Promise.all([broker.stop(), stream.outcome])).toEqual([0, 'broken']);
  });
});

test('a replay has the time for headers that any call has, and calls end when the database cannot confirm them', async () => {
  const line = await relayTo(stack.databaseUrl);
  stack.defer(line.close);
  const broker = await stack.addReplica({ DATABASE_URL: line.url, PROXY_HEADERS_TIMEOUT_MS: '2000' });
  api.handle = (_, response) => api.requests.length === 1 && response.writeHead(401).end();
  expect((await proxy.call('/', { broker })).text).toContain('silent for 2000 ms');
  expect(api.requests).toHaveLength(2);

  const stream = await openStream({ broker });
  api.handle = () => undefined;
  const write = proxy.open('/', { broker, ...CHUNKED });
  write.request.write('taken');
  await until(() => api.requests.length === 4);
  line.stall();
  expect(await stream.outcome).toBe('broken');
  const { status, headers } = await write.reply;
  expect([status, headers['retry-after']]).toEqual([502, undefined]);
  await broker.stop('SIGKILL');
});

test('a call that was waiting for a refresh when its user disconnected is never sent', async () => {
  const held = corp.holdNextReply('/token');
  await stack.makeDue(proxy.userId, { expired: true });
  await held.reached;
  const call = proxy.call('/');
  await stack.api().delete(userPath(proxy.userId, '/connections/corp')).expect(204);
  held.release();
  expect([(await call).error, api.requests]).toEqual(['not_connected', []]);
});

test(
  'an upload outlasts the time that any other body has, and a stop of the replica',
  async () => {
    const broker = await stack.addReplica({ PROVIDER_TIMEOUT_MS: '1000' });
    const upload = proxy.open('/', { ...CHUNKED, broker });
    upload.request.write('first,');
    await until(() => api.requests.length === 1);
    const headers = {
      authorization: `Bearer ${stack.key}`,
      'content-type': 'application/json',
      'content-length': '9',
    };
    const ordinary = openCall(stack.broker.internalUrl, '/v1/connect-links', { method: 'POST', headers });
    ordinary.request.write('{');
    const stopped = broker.stop();

    expect((await ordinary.reply).status).toBe(408);
    upload.request.end('last');
    expect([(await upload.reply).status, String(api.requests[0].body), await stopped]).toEqual([
      200,
      'first,last',
      0,
    ]);
  },
  ARRIVAL_MS + 90_000,
);

test('what a stopping replica still does is audited at once', async () => {
  const broker = await stack.addReplica();
  const { key, id } = await proxy.keyWith();
  const [broken, lasting] = [await openStream({ broker, key }), await openStream({ broker, key })];
  const stopped = broker.stop();
  await until(() =>
    fetch(`${broker.url}/healthz`).then(
      () => false,
      () => true,
    ),
  );
  broken.upstream.response.destroy();
  await until(async () => (await stack.events({ apiKey: id, type: 'call.failed' })).length === 1);
  lasting.upstream.response.end();
  expect([await lasting.outcome, await stopped]).toEqual(['complete', 0]);
});
