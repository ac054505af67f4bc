// What a real broker does not do on request, played by a server on loopback.
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { Webhook } from 'standardwebhooks';
import { BrokerClient, routeOscTo, verifyWebhook } from '#client';
import { isOscPlatform, matchesOrigin } from '../../libs/client/src/destinations.js';
import { localServer } from '../support/local-server.js';
import { sleep, until } from '../support/wait.js';

const KEY = 'the-api-key';
const closers = [];
afterEach(() => closers.splice(0).forEach((close) => close()));

const failsWith = (promise, code) => expect(promise).rejects.toMatchObject({ code });
const problem = (status, code, headers = {}) => ({ status, headers, body: { code, detail: 'As it says.' } });

function token(accessToken = 'token-1', expiresIn = 3600, fields = {}) {
  const expiresAt = new Date(Date.now() + expiresIn * 1000);
  const owner = { userId: 'u', provider: 'osc', workspace: 'w', ...fields };
  return { body: { ...owner, accessToken, tokenId: 'id', expiresIn, expiresAt } };
}

async function serve(answer) {
  const server = await localServer(answer);
  closers.push(server.close);
  return server;
}

/** Gives the replies in turn, and the last one from then on. */
async function brokerSaying(replies, options = {}) {
  const { url, requests } = await serve(() => (replies.length > 1 ? replies.shift() : replies[0]));
  return { requests, broker: new BrokerClient({ url: `${url}/base/`, apiKey: `${KEY}\n`, ...options }) };
}

describe('calls to the broker', () => {
  test('wait for Retry-After, unless it is too long', async () => {
    const busy = (seconds) => problem(503, 'provider_unavailable', { 'retry-after': seconds });
    const { broker, requests } = await brokerSaying([busy('1'), token(), busy('60')]);
    const startedAt = performance.now();
    expect((await broker.getToken('u')).accessToken).toBe('token-1');
    expect(performance.now() - startedAt).toBeGreaterThan(1000);
    await expect(broker.getToken('u')).rejects.toMatchObject({ retryAfterMs: 60_000, temporary: true });
    expect(requests.map(({ url }) => url.pathname)).toEqual(Array(3).fill('/base/v1/users/u/token'));
  });

  test('that must not happen twice are repeated only after a 429', async () => {
    const replies = [problem(429, 'rate_limited'), { status: 502, body: '<html>' }];
    const { broker, requests } = await brokerSaying(replies, { maxRetryWaitMs: 1 });
    await failsWith(broker.redeemTicket({ ticket: 't', userId: 'u' }), 'unexpected_reply');
    expect(requests).toHaveLength(2);
    await failsWith(broker.importConnection('u', { refreshToken: 'r' }), 'unexpected_reply');
    expect(requests).toHaveLength(3);
    await failsWith(broker.getToken('u'), 'unexpected_reply');
    expect(requests).toHaveLength(6);
  });

  test('redeem a ticket again when the broker says that the provider was down', async () => {
    const { broker, requests } = await brokerSaying([
      problem(503, 'provider_unavailable'),
      problem(503, 'storage_unavailable'),
    ]);
    await failsWith(broker.redeemTicket({ ticket: 't', userId: 'u' }), 'storage_unavailable');
    expect(requests).toHaveLength(2);
  });

  test('end at the timeout, or at the signal', async () => {
    const { broker } = await brokerSaying([undefined], { timeoutMs: 100, retries: 0 });
    await failsWith(broker.getToken('u'), 'timeout');
    const ending = new AbortController();
    const call = broker.getToken('u', { signal: ending.signal });
    ending.abort(new Error('Mine.'));
    await expect(call).rejects.toThrow('Mine.');
  });

  test('follow no redirect, and quote no secret from a reply', async () => {
    const elsewhere = await serve(() => token());
    const { broker } = await brokerSaying([
      { status: 307, headers: { location: elsewhere.url } },
      { body: '{"accessToken": secret-1' },
      { status: 400, body: { code: 'invalid_request', detail: `Got ${KEY} and secret-1` } },
    ]);
    for (const code of ['unexpected_reply', 'unexpected_reply', 'invalid_request']) {
      const error = await broker
        .importConnection('u', { refreshToken: 'secret-1' })
        .catch((thrown) => thrown);
      expect(error.code).toBe(code);
      expect(inspect(error)).not.toMatch(/secret-1|the-api-key/);
    }
    expect(elsewhere.requests).toEqual([]);
  });

  test.each(['.', '..', '', 'a\nb', '\ud800', 'x'.repeat(257), undefined])(
    'refuse unusable user id %#',
    async (userId) => {
      const { broker, requests } = await brokerSaying([token()]);
      const calls = ['getToken', 'eraseUser', 'disconnect', 'listConnections', 'oscContext'];
      for (const call of calls) await failsWith(broker[call](userId), 'invalid_request');
      await failsWith(broker.createConnectLink({ userId }), 'invalid_request');
      await failsWith(broker.disconnect('u', { provider: '..' }), 'invalid_request');
      expect(requests).toEqual([]);
    },
  );

  test.each([{ userId: 'v' }, { provider: 'corp' }, { workspace: 'other' }])(
    'refuse a token of %j',
    async (owner) => {
      const { broker } = await brokerSaying([token('foreign', 3600, owner)]);
      await failsWith(broker.getToken('u', { workspace: 'w' }), 'unexpected_reply');
    },
  );

  test('read every page of a list', async () => {
    const pages = [{ body: { items: [1], nextCursor: 'c' } }, { body: { items: [2], nextCursor: null } }];
    const { broker, requests } = await brokerSaying(pages);
    expect(await broker.listConnections('u')).toEqual([1, 2]);
    expect(requests[1].url.searchParams.get('cursor')).toBe('c');
  });

  test('are cached for each user and workspace, briefly, and within minValidity', async () => {
    const { broker, requests } = await brokerSaying(
      [{}, { userId: 'v' }, { workspace: 'other' }, {}].map((owner) => token('t', 600, owner)),
      { cacheSeconds: 0.5 },
    );
    expect(await broker.getToken('u')).toBe(await broker.getToken('u'));
    await broker.getToken('v');
    await broker.getToken('u', { workspace: 'other' });
    await broker.getToken('u', { minValidity: 601 });
    expect(requests).toHaveLength(4);
    await sleep(550);
    await broker.getToken('u');
    expect(requests).toHaveLength(5);
  });
});

describe('where a token may go', () => {
  test.each([
    ['https://money.svc.prod.osaas.io/mytokencount', true],
    ['https://MONEY.svc.prod.osaas.io:443/', true],
    ['http://money.svc.prod.osaas.io/', false],
    ['https://money.svc.prod.osaas.io:8443/', false],
    ['https://money.svc.dev.osaas.io/', false],
    ['https://eve-x.minio-minio.auto.prod.osaas.io/', false],
    ['https://eve.svc.prod.apps.osaas.io/', false],
    ['https://money.svc.prod.osaas.io.example.com/', false],
    ['https://money.svc.prod.osaas.io@example.com/', false],
  ])('a PAT to %s: %s', (url, allowed) => expect(isOscPlatform(new URL(url), 'prod')).toBe(allowed));

  test.each([
    ['https://www.example.com/x', 'https://*.example.com', true],
    ['https://example.com/x', 'https://example.com', true],
    ['https://www.example.com/x', 'https://example.com', false],
    ['https://notexample.com/x', 'https://*.example.com', false],
    ['http://www.example.com/x', 'https://*.example.com', false],
    ['https://www.example.com:8443/x', 'https://*.example.com', false],
  ])('%s under %s: %s', (url, pattern, allowed) =>
    expect(matchesOrigin(new URL(url), pattern)).toBe(allowed),
  );

  test('fetch keeps to those places, and sends the API key to none of them', async () => {
    const elsewhere = await serve(() => ({}));
    const api = await serve(() => ({ status: 302, headers: { location: elsewhere.url } }));
    closers.push(routeOscTo(api.url));
    const providers = { body: { items: [{ name: 'notes', apiOrigins: [api.url] }], nextCursor: null } };
    const { broker } = await brokerSaying([
      providers,
      token('token-1', 3600, { provider: 'notes' }),
      token(),
    ]);

    await failsWith(broker.fetch('u', elsewhere.url, { provider: 'notes' }), 'host_not_allowed');
    await failsWith(broker.fetch('u', api.url), 'host_not_allowed');
    expect((await broker.fetch('u', api.url, { provider: 'notes' })).status).toBe(302);
    expect((await broker.fetch('u', 'https://money.svc.prod.osaas.io/')).status).toBe(302);
    expect(api.requests.map(({ headers }) => [headers.authorization, headers['x-pat-jwt']])).toEqual([
      ['Bearer token-1', undefined],
      [undefined, 'Bearer token-1'],
    ]);
    expect(elsewhere.requests).toEqual([]);
  });

  test("fetch puts the bare token in the provider's own header, and follows no redirect with it", async () => {
    const elsewhere = await serve(() => ({}));
    const api = await serve(() => ({ status: 307, headers: { location: elsewhere.url } }));
    const providers = { body: { items: [{ name: 'shop', apiOrigins: [api.url] }], nextCursor: null } };
    const own = token('token-1', 3600, { provider: 'shop', tokenHeader: 'X-Shop-Token' });
    const { broker } = await brokerSaying([providers, own]);
    expect((await broker.fetch('u', api.url, { provider: 'shop', redirect: 'follow' })).status).toBe(307);
    expect(api.requests.map(({ headers }) => [headers['x-shop-token'], headers.authorization])).toEqual([
      ['token-1', undefined],
    ]);
    expect(elsewhere.requests).toEqual([]);
  });

  test('fetch repeats a refused call once, and never with a spent stream', async () => {
    const api = await serve(() => ({ status: 401 }));
    closers.push(routeOscTo(api.url));
    const { broker } = await brokerSaying([token()]);
    const post = (body) =>
      broker.fetch('u', 'https://deploy.svc.prod.osaas.io/', { method: 'POST', body, duplex: 'half' });
    expect((await post('text')).status).toBe(401);
    expect((await post(Readable.from([Buffer.from('stream')]))).status).toBe(401);
    expect(api.requests.map(({ body }) => body)).toEqual(['text', 'text', 'stream']);
  });
});

test('a context gives no expired PAT in an outage, none while suspended, and recovers from both', async () => {
  const replies = [token('token-1', 1), problem(503, 'storage_unavailable')];
  const { broker } = await brokerSaying(replies, { retries: 0 });
  const context = await broker.oscContext('u');
  await until(() =>
    context.refresh().then(
      () => false,
      ({ code }) => code === 'token_expired',
    ),
  );
  expect(() => context.getPersonalAccessToken()).toThrow('ran out');

  replies[0] = token('token-2');
  await until(() =>
    context.refresh().then(
      () => true,
      () => false,
    ),
  );
  replies[0] = problem(409, 'workspace_suspended');
  await failsWith(context.refresh(), 'workspace_suspended');
  replies[0] = token('token-3');
  await context.refresh();
  expect(context.getPersonalAccessToken()).toBe('token-3');
  context.close();
});

test('a webhook is accepted only as signed, and fresh', () => {
  const secret = `whsec_${Buffer.alloc(32, 7).toString('base64')}`;
  const body = JSON.stringify({ type: 'webhook.test', timestamp: 'now', data: {} });
  const signed = (at) => ({
    'Webhook-Id': 'msg_1',
    'webhook-timestamp': String(Math.floor(at / 1000)),
    'webhook-signature': new Webhook(secret).sign('msg_1', new Date(at), body),
  });
  const event = { id: 'msg_1', ...JSON.parse(body) };
  expect(verifyWebhook(secret, Buffer.from(body), signed(Date.now()))).toEqual(event);
  expect(verifyWebhook(secret, body, new Headers(signed(Date.now())))).toEqual(event);
  expect(() => verifyWebhook(secret, `${body} `, signed(Date.now()))).toThrow('refused');
  expect(() => verifyWebhook(secret, body, signed(Date.now() - 600_000))).toThrow('too old');
});
