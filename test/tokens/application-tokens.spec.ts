import { randomUUID } from 'node:crypto';
import { localServer } from '../support/local-server.js';
import { providersFile } from '../support/providers-file.js';
import { uniqueName, useStack } from '../support/stack.js';

let server;
let down = false;
/** As at Linear: a request for other scopes revokes the client's earlier tokens. */
let linear = { scope: '', live: new Set() };

const stack = useStack({
  replicas: 2,
  env: async (stack) => {
    server = await localServer(({ url, body }) => {
      const [scope, access_token] = [new URLSearchParams(body).get('scope'), randomUUID()];
      if (down) return { status: 500 };
      if (scope === 'typo') return { status: 400, body: { error: 'invalid_scope' } };
      if (url.pathname === '/linear') {
        if (scope !== linear.scope) linear = { scope, live: new Set() };
        linear.live.add(access_token);
      }
      return { body: { access_token, expires_in: 3600 } };
    });
    stack.defer(server.close);
    const entry = (path) => ({ tokenEndpoint: server.url + path, clientId: 'c', clientSecret: 's' });
    const providers = { corp: entry('/corp'), linear: { preset: 'linear', ...entry('/linear') } };
    return { PROVIDERS_FILE: providersFile(stack, providers) };
  },
});

const at = (replica) => stack.api(stack.key, stack.brokers[replica]);
const get = (scopes, replica = 0, provider = 'corp') =>
  at(replica).get(`/v1/providers/${provider}/token`).query({ scopes });
const report = (scopes, { tokenId }, replica = 0, provider = 'corp') =>
  at(replica).post(`/v1/providers/${provider}/token/refresh`).send({ scopes, rejectedTokenId: tokenId });
const requestsFor = (scopes) => server.requests.filter(({ body }) => body.includes(scopes)).length;

test('many reports of one token cause one request, and a made-up id causes none', async () => {
  const scopes = uniqueName();
  const { body: first } = await get(scopes).expect(200);
  const replies = await Promise.all(Array.from({ length: 10 }, () => report(scopes, first).expect(200)));
  replies.push(await report(scopes, first), await report(scopes, { tokenId: 'made-up' }), await get(scopes));
  const tokens = new Set(replies.map(({ body }) => body.accessToken));
  expect([tokens.size, tokens.has(first.accessToken), requestsFor(scopes)]).toEqual([1, false, 2]);
});

test('a report at one replica replaces the token that another holds', async () => {
  const scopes = uniqueName();
  const { body: first } = await get(scopes).expect(200);
  await report(scopes, first, 1, 'linear').send({ scopes: 'typo' }).expect(400);
  expect((await get(scopes)).body.tokenId).toBe(first.tokenId);
  await report(scopes, first, 1).expect(200);
  expect((await get(scopes).expect(200)).body.accessToken).not.toBe(first.accessToken);
});

test('a fourth report in a row is refused, and the token is still served', async () => {
  const scopes = uniqueName();
  let { body: token } = await get(scopes);
  for (let count = 0; count < 3; count++) token = (await report(scopes, token).expect(200)).body;
  const { body, headers } = await report(scopes, token).expect(429);
  expect([body.code, Number(headers['retry-after']) > 0]).toEqual(['rate_limited', true]);
  expect([(await get(scopes)).body.tokenId, requestsFor(scopes)]).toEqual([token.tokenId, 4]);
});

test('in an outage, a report is never answered with the rejected token', async () => {
  const scopes = uniqueName();
  const { body: token } = await get(scopes);
  down = true;
  const replies = [await report(scopes, token), await report(scopes, token)];
  down = false;
  expect(replies.map(({ body }) => body.code)).toEqual(['provider_unavailable', 'provider_unavailable']);
});

test('where other scopes would revoke a token, every replica gives a live token or a refusal', async () => {
  const isLive = async (scopes, replica) => {
    const { body } = await get(scopes, replica, 'linear').expect(200);
    return linear.live.has(body.accessToken);
  };
  const anHourPasses = () => stack.sql(`UPDATE application_scopes SET used_at = now() - interval '61 min'`);
  await get('typo', 0, 'linear').expect(400);
  expect(await isLive('read', 0)).toBe(true);
  for (const replica of [0, 1])
    expect((await get('read,write', replica, 'linear').expect(400)).body.detail).toMatch('must be "read"');
  expect([await isLive('read', 0), await isLive('read', 1)]).toEqual([true, true]);

  await anHourPasses();
  expect(await isLive('read,write', 0)).toBe(true);
  await get('read', 0, 'linear').expect(400);
  await anHourPasses();
  expect(await isLive('read', 0)).toBe(true);
});
