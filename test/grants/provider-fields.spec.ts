// One provider for each group of fields, all at one stand-in. A host per account is a port per account here.
import { UnsecuredJWT } from 'jose';
import { BrokerClient } from '#client';
import { localServer } from '../support/local-server.js';
import { APP, uniqueName, userPath, useStack } from '../support/stack.js';
import { ticketIn, Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

let home, shop, stranger, reply, hooks;
let issued = 0;
const usual = () => ({
  access_token: `access-${++issued}`,
  refresh_token: `refresh-${issued}`,
  expires_in: 3600,
});
const hostOf = ({ url }) => new URL(url).host;
const portOf = ({ url }) => new URL(url).port;
const sentTo = ({ requests }, path) =>
  requests
    .filter(({ url }) => url.pathname === path)
    .map(({ body }) => Object.fromEntries(new URLSearchParams(body)));

function answer({ url: { pathname, origin }, body }) {
  if (pathname.startsWith('/.well-known'))
    return { body: { issuer: origin, token_endpoint: `${stranger.url}/token` } };
  if (pathname === '/device')
    return { body: { device_code: 'd', user_code: 'U', verification_uri: origin, interval: 1 } };
  return ['/token', '/renew'].includes(pathname)
    ? { body: reply(new URLSearchParams(body)) }
    : { body: 'ok' };
}

const stack = useStack({
  env: async (stack) => {
    [home, shop, stranger, hooks] = await Promise.all([1, 2, 3, 4].map(() => localServer(answer)));
    for (const server of [home, shop, stranger, hooks]) stack.defer(server.close);
    const at = (url) => ({
      ...{
        authorizationEndpoint: `${url}/authorize`,
        tokenEndpoint: `${url}/token`,
        revocationEndpoint: `${url}/revoke`,
      },
      ...{
        deviceAuthorizationEndpoint: `${url}/device`,
        clientId: 'broker',
        clientSecret: '${SECRET}',
        clientAuth: 'body',
      },
    });
    const providers = {
      shops: {
        ...at('http://127.0.0.1:{port}'),
        params: { port: { pattern: `${portOf(shop)}|${portOf(home)}` } },
        apiHeaders: { 'X-Shop': '{port}' },
      },
      odd: {
        ...at(home.url),
        ...{
          pkce: false,
          refreshEndpoint: `${home.url}/renew`,
          tokenParams: { expiring: '1' },
          scopeOnRefresh: true,
        },
        ...{
          scopes: ['read'],
          requiredScopes: ['offline_access', 'never.granted'],
          callbackFields: ['realmId'],
        },
      },
      nested: {
        ...at(home.url),
        tokenField: 'authed_user',
        scopeParam: 'user_scope',
        scopes: ['chat'],
        metadataFields: ['authed_user', 'team.id'],
      },
      tenants: {
        issuer: 'http://127.0.0.1:{port}',
        clientId: 'broker',
        clientSecret: '${SECRET}',
        params: { port: { pattern: '\\d+' } },
      },
      staff: {
        ...at('http://127.0.0.1:{port}'),
        params: { port: { pattern: '\\d+' } },
        accountField: 'id',
        tokenParams: { api_key: 'an-extra-secret' },
      },
      accounts: { ...at(home.url), accountField: 'email' },
      crm: {
        ...at(home.url),
        metadataFields: ['instance_url'],
        apiOrigins: [{ field: 'instance_url', suffix: '127.0.0.1' }],
      },
      ending: { ...at(home.url), grantSeconds: 180 * 86_400, tokenLifetimeSeconds: 'never' },
    };
    return { PROVIDERS: JSON.stringify({ providers }), SECRET: 'the-client-secret' };
  },
});
let key, client, userId;
beforeAll(async () => {
  ({ key } = await stack.createKey({ name: 'all', scopes: ['proxy', 'tokens:read', 'connections:write'] }));
  client = new BrokerClient({ url: stack.url, apiKey: key });
});
beforeEach(() => {
  [reply, userId] = [usual, uniqueName()];
  for (const { requests } of [home, shop, stranger]) requests.length = 0;
});

/** `back` is what the provider adds to the callback, which it posts. */
async function connect(provider, fields = {}, back = {}) {
  const visitor = new Visitor();
  const { url } = await client.createConnectLink({ userId, provider, returnTo: APP, ...fields });
  const consent = new URL((await visitor.visit(url)).location);
  const body = new URLSearchParams({ code: 'the-code', state: consent.searchParams.get('state'), ...back });
  const { location } = await visitor.visit(consent.searchParams.get('redirect_uri'), {
    method: 'POST',
    body,
  });
  const connection = await client.redeemTicket({
    userId,
    ticket: ticketIn((await visitor.visit(location)).location),
  });
  return { consent, connection };
}
const proxied = async (provider, server, path = '/api') =>
  (await stack.api(key).get(userPath(userId, `/proxy/${provider}/${hostOf(server)}${path}`))).status;

describe('a host per account', () => {
  const params = () => ({ port: portOf(shop) });

  test('a link, its refresh, the proxy, the client and its revocation all keep to that host', async () => {
    const { consent, connection } = await connect('shops', { params: params() });
    expect([consent.host, connection.params]).toEqual([hostOf(shop), params()]);
    await stack.forceRefresh(userId, 'shops');
    expect([
      await proxied('shops', shop),
      await proxied('shops', home),
      await proxied('shops', shop, '/token'),
    ]).toEqual([200, 403, 403]);
    expect(shop.requests.at(-1).headers['x-shop']).toBe(portOf(shop));
    expect((await client.fetch(userId, `${shop.url}/api`, { provider: 'shops' })).status).toBe(200);
    await expect(client.fetch(userId, `${home.url}/api`, { provider: 'shops' })).rejects.toMatchObject({
      code: 'host_not_allowed',
    });
    await client.disconnect(userId, { provider: 'shops' });
    await until(() => sentTo(shop, '/revoke').length === 1);
    expect([sentTo(shop, '/token').length, home.requests]).toEqual([2, []]);
  });

  test('so do a device flow and an import', async () => {
    const { id } = await client.startDeviceFlow({ userId, provider: 'shops', params: params() });
    await until(async () => (await client.getDeviceFlow(id)).status === 'completed');
    const imported = await client.importConnection(`${userId}+`, {
      provider: 'shops',
      refreshToken: 'r',
      params: params(),
    });
    expect([(await stack.connection(userId)).params, imported.params]).toEqual([params(), params()]);
    expect([sentTo(shop, '/token').length, home.requests]).toEqual([2, []]);
  });

  test('a value that is missing, unknown or not allowed is refused on every way in, before any request', async () => {
    for (const params of [
      undefined,
      { port: portOf(stranger) },
      { port: portOf(shop), more: 'x' },
      { port: 1 },
    ]) {
      const replies = await Promise.all([
        stack.api().post('/v1/connect-links').send({ userId, provider: 'shops', params }),
        stack.api().post('/v1/device-flows').send({ userId, provider: 'shops', params }),
        stack.api().put(userPath(userId, '/connections/shops')).send({ refreshToken: 'r', params }),
      ]);
      for (const { body } of replies)
        expect(body).toMatchObject({ status: 400, detail: expect.stringMatching(/^params/) });
    }
    await stack.api().get('/v1/providers/shops/token').expect(400);
    expect([...shop.requests, ...stranger.requests]).toEqual([]);
  });

  test('a grant does not follow its entry to a fixed host', async () => {
    await connect('odd');
    await stack.sql('UPDATE connections SET params = $2 WHERE user_id = $1', [userId, params()]);
    expect([
      await proxied('odd', home),
      (await stack.forceRefresh(userId, 'odd')).status,
      home.requests.length,
    ]).toEqual([503, 503, 1]);
  });

  test("an account's discovery cannot send the secret to another host", async () => {
    const grant = { provider: 'tenants', refreshToken: 'r', params: params() };
    const { body } = await stack
      .api()
      .put(userPath(userId, '/connections/tenants'))
      .send({ ...grant, provider: undefined });
    expect([body.detail, stranger.requests]).toEqual([
      expect.stringContaining('tokenEndpoint is not at'),
      [],
    ]);
  });

  test('accounts of one name at two hosts are two, and an import has to name its own', async () => {
    reply = () => ({ ...usual(), id: 1 });
    for (const server of [home, shop]) await connect('staff', { params: { port: portOf(server) } });
    expect((await stack.rows(userId)).map(({ workspace }) => workspace).sort()).toEqual(
      [home, shop].map((each) => `${portOf(each)}/1`).sort(),
    );
    const importing = (more) =>
      stack
        .api()
        .put(userPath(userId, '/connections/staff'))
        .send({ refreshToken: 'r', params: params(), ...more });
    expect((await importing({})).body.detail).toContain('workspace is required');
    reply = () => ({ error: 'invalid_request', error_description: 'Bad key an-extra-secret' });
    expect((await importing({ workspace: 'w' })).body.detail).toMatch(/Bad key (?!an-extra)/);
  });

  test('a stored value that is no longer allowed keeps its grant, and sends nothing', async () => {
    await connect('shops', { params: params() });
    await stack.sql('UPDATE connections SET params = $2, refresh_at = now() WHERE user_id = $1', [
      userId,
      { port: portOf(stranger) },
    ]);
    const { status, lastError } = await until(
      async () => (await stack.connection(userId)).lastError && stack.connection(userId),
    );
    expect([status, lastError.code, await proxied('shops', stranger)]).toEqual([
      'active',
      'params_refused',
      503,
    ]);
    expect([(await stack.token(userId, { provider: 'shops' })).body.apiOrigins, stranger.requests]).toEqual([
      [],
      [],
    ]);
  });
});

test('no PKCE, extra parameters, an endpoint and a scope for refreshes, and fields of the callback', async () => {
  reply = () => ({ ...usual(), scope: 'read' });
  const { consent, connection } = await connect('odd', {}, { realmId: '42', other: 'x' });
  await stack.forceRefresh(userId, 'odd');
  expect([consent.searchParams.has('code_challenge'), connection.metadata]).toEqual([
    false,
    { realmId: '42' },
  ]);
  expect(sentTo(home, '/token').map(Object.keys).flat().sort().join()).toBe(
    'client_id,client_secret,code,expiring,grant_type,redirect_uri',
  );
  expect(sentTo(home, '/renew')).toMatchObject([{ expiring: '1', scope: 'read offline_access' }]);
  expect([(await stack.connection(userId)).metadata, await proxied('odd', home, '/renew')]).toEqual([
    { realmId: '42' },
    403,
  ]);
  const grant = { provider: 'odd', refreshToken: 'r' };
  expect((await client.importConnection(userId, { ...grant, metadata: { realmId: '7' } })).metadata).toEqual({
    realmId: '7',
  });
  await expect(
    client.importConnection(userId, { ...grant, provider: 'crm', metadata: { instance_url: shop.url } }),
  ).rejects.toThrow('callbackFields');
});

describe('tokens nested in the reply', () => {
  test("are the user's, are refreshed at the top, and are not kept in metadata", async () => {
    const own = usual();
    const authed_user = {
      id: 'U1',
      ...own,
      copy: `Bearer ${own.access_token}`,
      list: [{ botToken: 'xoxb', stream_key: 'k', name: 'n', max_tokens: 5 }],
    };
    reply = (form) =>
      form.has('code') ? { access_token: 'the-bot-token', team: { id: 'T1' }, authed_user } : usual();
    const { consent, connection } = await connect('nested');
    expect([consent.searchParams.get('user_scope'), consent.searchParams.get('scope')]).toEqual([
      'chat',
      null,
    ]);
    expect(connection.metadata).toEqual({
      'team.id': 'T1',
      authed_user: { id: 'U1', expires_in: 3600, list: [{ name: 'n', max_tokens: 5 }] },
    });
    expect((await stack.token(userId, { provider: 'nested' })).body.accessToken).toBe(own.access_token);
    expect((await stack.forceRefresh(userId, 'nested')).body.accessToken).toBe(`access-${issued}`);
  });

  test("are never made up for by the bot's", async () => {
    reply = () => ({ access_token: 'the-bot-token', authed_user: { id: 'U1' } });
    await expect(connect('nested')).rejects.toThrow(/check tokenField/);
  });

  test('that an earlier release stored in metadata are removed, and it can store no more', async () => {
    await connect('accounts');
    const stored = {
      user: { id: 'U1', access_token: 'a', more: [{ clientSecret: 's' }, 'x?token=t', 1, null] },
    };
    const metadata = async () => (await stack.connection(userId)).metadata;
    const clean = { user: { id: 'U1', more: [{}, 1, null] } };
    await stack.sql(`UPDATE connections SET metadata = $2 WHERE user_id = $1`, [userId, stored]);
    expect(await metadata()).toEqual(clean);
    await stack.sql(`BEGIN; SET LOCAL session_replication_role = replica;
      UPDATE connections SET metadata = '${JSON.stringify(stored)}' WHERE user_id = '${userId}';
      DELETE FROM markers WHERE name = 'metadata cleaned'; COMMIT`);
    const replica = await stack.addReplica();
    await until(async () => JSON.stringify(await metadata()).length === JSON.stringify(clean).length);
    await replica.discard();
  });
});

test('one user connects two accounts, named by the reply or the ID token, in place of a grant that names none', async () => {
  await connect('odd');
  await stack.sql(`UPDATE connections SET provider = 'accounts' WHERE user_id = $1`, [userId]);
  for (const more of [
    { email: 'a@example.com' },
    { id_token: new UnsecuredJWT({ email: 'b@example.com' }).encode() },
    {},
  ]) {
    reply = () => ({ ...usual(), ...more });
    await connect('accounts');
  }
  const live = { accessToken: 'live', refreshToken: 'r', expiresAt: '2040-01-01T00:00:00Z' };
  await client.importConnection(userId, { provider: 'accounts', ...live, workspace: 'c@example.com' });
  const { body } = await stack.token(userId, { provider: 'accounts' }).expect(409);
  expect(body.workspaces).toEqual(['a@example.com', 'b@example.com', 'c@example.com', 'unknown']);
  expect(
    (await stack.token(userId, { provider: 'accounts', workspace: 'b@example.com' })).body.accessToken,
  ).toBe(`access-${issued - 1}`);
});

test("the API's host is the one that the provider's latest reply names, under the stated suffix", async () => {
  reply = () => ({ ...usual(), instance_url: shop.url });
  const live = { accessToken: 'live', refreshToken: 'r', expiresAt: '2040-01-01T00:00:00Z' };
  await client.importConnection(userId, { provider: 'crm', ...live });
  expect([
    await proxied('crm', shop),
    await proxied('crm', stranger),
    await proxied('crm', shop, '/revoke'),
  ]).toEqual([200, 403, 403]);
  const elsewhere = { url: stranger.url.replace('127.0.0.1', 'localhost') };
  reply = () => ({ ...usual(), instance_url: elsewhere.url });
  expect((await stack.forceRefresh(userId, 'crm')).body.apiOrigins).toEqual([]);
  expect([await proxied('crm', shop), await proxied('crm', elsewhere), stranger.requests]).toEqual([
    403,
    403,
    [],
  ]);
});

test.each([
  ['is renewed', usual],
  ['never expires', () => ({ access_token: 'lasting' })],
])("a grant's fixed end is announced once, a week before, where its token %s", async (_, given) => {
  reply = given;
  const hook = (
    await stack
      .admin()
      .post('/v1/webhooks')
      .send({ url: `${hooks.url}/${userId}`, events: ['connection.expiring'] })
  ).body;
  await connect('ending');
  const [{ granted_at, refresh_at }] = await stack.rows(userId);
  expect(Math.round((refresh_at - granted_at) / 86_400_000)).toBe(given === usual ? 0 : 173);
  const visitAfter = async (days) => {
    await stack.sql(
      `UPDATE connections SET granted_at = now() - $2 * interval '1 day', refresh_at = now() WHERE user_id = $1`,
      [userId, days],
    );
    await until(
      async () =>
        (await stack.sql(`SELECT FROM connections WHERE user_id = $1 AND refresh_at <= now()`, [userId]))
          .length === 0,
    );
    return (await stack.events({ userId, type: 'connection.expiring' })).length;
  };
  expect([await visitAfter(172), await visitAfter(174), await visitAfter(175)]).toEqual([0, 1, 1]);
  const { body } = await until(() => hooks.requests.find(({ url }) => url.pathname === `/${userId}`));
  expect(Math.round((Date.parse(JSON.parse(body).data.grantEndsAt) - Date.now()) / 86_400_000)).toBe(6);
  await stack.admin().delete(`/v1/webhooks/${hook.id}`);
});
