import { connectUser } from '../support/connect.js';
import { approveAtOidc, startOidcServer } from '../support/oidc-server.js';
import { localServer } from '../support/local-server.js';
import { providersFile } from '../support/providers-file.js';
import { userPath, useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const SECRET = 'a+b/c:%';
let oidc;
let resource;

const stack = useStack({
  env: async (stack) => {
    resource = await localServer(({ url }) => {
      if (url.pathname === '/notes')
        return {
          status: 401,
          headers: { 'www-authenticate': `Bearer resource_metadata="${resource.url}/about"` },
        };
      if (url.pathname.endsWith('openid-configuration'))
        return { body: { issuer: oidc.url, token_endpoint: `${oidc.url}/token` } };
      if (url.pathname.endsWith('resource/other'))
        return { body: { resource: `${resource.url}/other`, authorization_servers: [oidc.url] } };
      if (url.pathname !== '/about') return { status: 404 };
      return {
        body: {
          resource: `${resource.url}/notes`,
          authorization_servers: [oidc.url],
          scopes_supported: ['notes'],
        },
      };
    });
    const client = (name, method) => ({
      client_id: name,
      client_secret: SECRET,
      token_endpoint_auth_method: method,
      redirect_uris: [`${stack.url}/auth/callback/${name}`],
      grant_types: [
        'authorization_code',
        'refresh_token',
        'client_credentials',
        'urn:ietf:params:oauth:grant-type:device_code',
      ],
    });
    const on = { enabled: true };
    oidc = await startOidcServer({
      clients: [
        client('corp', 'client_secret_basic'),
        client('posted', 'client_secret_post'),
        { ...client('manual', 'none'), grant_types: ['authorization_code', 'refresh_token'] },
      ],
      scopes: ['openid', 'offline_access', 'reports'],
      features: {
        clientCredentials: on,
        deviceFlow: on,
        registration: on,
        revocation: on,
        resourceIndicators: {
          ...on,
          getResourceServerInfo: (_context, audience) => ({
            scope: 'notes',
            audience,
            accessTokenFormat: 'jwt',
          }),
        },
      },
    });
    stack.defer(oidc.close);
    stack.defer(resource.close);
    const scopes = ['openid', 'offline_access'];
    const common = { clientSecret: '${CORP_SECRET}', scopes };
    const providers = {
      corp: { ...common, issuer: `${oidc.url}/`, clientId: 'corp' },
      posted: { ...common, issuer: oidc.url, clientId: 'posted', clientAuth: 'body' },
      manual: { issuer: oidc.url, clientId: 'manual', scopes },
      dynamic: { issuer: oidc.url, scopes },
      notes: { resource: `${resource.url}/notes` },
      turncoat: { resource: `${resource.url}/other` },
      impostor: { issuer: resource.url, clientId: 'corp' },
    };
    return { PROVIDERS_FILE: providersFile(stack, providers), CORP_SECRET: SECRET };
  },
});

const connect = (provider, fields = {}) => connectUser(stack, provider, approveAtOidc, fields);

test.each(['corp', 'posted', 'manual', 'dynamic'])(
  '%s: code flow, refresh, and revocation',
  async (provider) => {
    const userId = await connect(provider);
    await stack.forceRefresh(userId, provider);
    const { accessToken } = (await stack.forceRefresh(userId, provider)).body;
    expect(await oidc.subjectOf(accessToken)).toBe(userId);

    await stack
      .api()
      .delete(userPath(userId, `/connections/${provider}`))
      .expect(204);
    await until(async () => (await oidc.subjectOf(accessToken)) === undefined);
  },
);

test('a dynamic client is registered with scopes, and a link may still name others', async () => {
  const userId = await connect('dynamic', { scopes: ['openid', 'reports'] });
  const [{ client_id: id, scopes }] = await stack.rows(userId);
  expect(scopes).toEqual(['openid', 'reports']);
  expect((await oidc.provider.Client.find(id)).scope).toBe('openid offline_access reports');
});

test('a resource URL alone leads to a token for that resource, also after a refresh', async () => {
  const userId = await connect('notes');
  for (const { body } of [
    await stack.token(userId, { provider: 'notes' }),
    await stack.forceRefresh(userId, 'notes'),
  ]) {
    expect(JSON.parse(Buffer.from(body.accessToken.split('.')[1], 'base64url').toString())).toMatchObject({
      aud: `${resource.url}/notes`,
      scope: 'notes',
      sub: userId,
    });
  }
});

test('a resource that names another authorization server than at first is not followed', async () => {
  await stack.sql(`INSERT INTO issuer_pins VALUES ($1, 'https://first.example')`, [`${resource.url}/other`]);
  const reply = await new Visitor().visit(await stack.link({ userId: 'u', provider: 'turncoat' }));
  expect(reply).toMatchObject({
    status: 503,
    text: expect.stringContaining('no longer names https://first.example'),
  });
});

test('the device flow completes', async () => {
  const { body } = await stack
    .api()
    .post('/v1/device-flows')
    .send({ userId: 'tv', provider: 'corp' })
    .expect(201);
  expect(await approveAtOidc(body.verificationUriComplete, 'viewer')).toContain('Sign-in Success');
  await until(async () => (await stack.api().get(`/v1/device-flows/${body.id}`)).body.status === 'completed');
  expect(await oidc.subjectOf((await stack.token('tv', { provider: 'corp' })).body.accessToken)).toBe(
    'viewer',
  );
});

test('client credentials are fetched once per set of scopes', async () => {
  const ask = (query) => stack.api().get('/v1/providers/corp/token').query(query).expect(200);
  const replies = [
    ...(await Promise.all([1, 2, 3].map(() => ask({ scopes: 'reports' })))),
    await ask({ scopes: 'reports' }),
  ];
  expect(new Set(replies.map(({ body }) => body.accessToken)).size).toBe(1);
  expect(await oidc.provider.ClientCredentials.find(replies[0].body.accessToken)).toMatchObject({
    clientId: 'corp',
    scope: 'reports',
  });
  await ask({});
  expect(oidc.grantsOf('client_credentials')).toHaveLength(2);
  for (const provider of ['osc', 'dynamic'])
    await stack.api().get(`/v1/providers/${provider}/token`).expect(400);
});

test('a callback without the iss that the server promises is refused', async () => {
  const visitor = new Visitor();
  const start = await visitor.visit(await stack.link({ userId: 'u', provider: 'corp' }));
  const callback = new URL(await approveAtOidc(start.location, 'u'));
  callback.searchParams.delete('iss');
  expect((await visitor.visit(callback.href)).status).toBe(400);
});

test('discovery that names another issuer is refused', async () => {
  const reply = await new Visitor().visit(await stack.link({ userId: 'u', provider: 'impostor' }));
  expect(reply).toMatchObject({
    status: 503,
    text: expect.stringContaining(`names ${oidc.url} as its issuer`),
  });
});

test('the providers are listed with what they support, and no secret', async () => {
  const { body, text } = await stack.admin().get('/v1/providers').expect(200);
  const supports = Object.fromEntries(body.items.map((item) => [item.name, item.supports]));
  expect(supports.corp).toEqual({
    authorizationCode: true,
    deviceFlow: true,
    clientCredentials: true,
    revocation: true,
    apiKey: false,
  });
  expect(supports.osc).toEqual({
    authorizationCode: true,
    deviceFlow: false,
    clientCredentials: false,
    revocation: false,
    apiKey: false,
  });
  expect(text).not.toContain(SECRET);
});
