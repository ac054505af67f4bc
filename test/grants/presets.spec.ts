import { originsOf } from '../../libs/providers/src/api-origins.js';
import { ENDPOINT_NAMES } from '../../libs/providers/src/definition.js';
import { PRESET_NAMES } from '../../libs/providers/src/file/presets.js';
import { toDefinition } from '../../libs/providers/src/file/to-definition.js';
import { withParams } from '../../libs/providers/src/params.js';
import { dump } from '../support/database.js';
import { localServer } from '../support/local-server.js';
import { HABITS } from '../support/preset-habits.js';
import { startProtectedMcpServer } from '../support/protected-mcp-server.js';
import { providersFile } from '../support/providers-file.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { CLIENT, startStandIn } from '../support/stand-in-provider.js';
import { ticketIn, Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const OWN = {
  auth0: { domain: 'tenant.example', audience: 'https://api.example' },
  okta: { domain: 'org.example', server: 'default' },
  slack: { scopes: ['search:read'] },
};
const PARAMS = { zendesk: { subdomain: 'acme' } };
/** The presets as they are, and as some are configured. */
const CASES = {
  ...Object.fromEntries(Object.entries(HABITS).map(([preset, habits]) => [preset, { preset, habits }])),
  'slack-user': {
    preset: 'slack',
    habits: HABITS.slack,
    own: { tokenField: 'authed_user', scopeParam: 'user_scope' },
  },
  unencoded: {
    preset: 'gitlab',
    habits: { ...HABITS.gitlab, auth: 'basic-unencoded', needsIdBesideBasic: true },
    own: { clientAuth: 'basic-unencoded' },
  },
};
const those = (holds) => Object.keys(CASES).filter((name) => holds(CASES[name].habits, name));
const ALL = those(() => true);
const RENEWABLE = those((_, name) => name !== 'vimeo');
const WITH_DEVICE_FLOW = those(({ paths }) => paths.device);
const WITH_SECRET_DEVICE_FLOW = those(({ paths, publicDeviceFlow }) => paths.device && !publicDeviceFlow);
const servers = {};

const entryOf = ({ preset, own = {} }) => ({ preset, ...CLIENT, ...OWN[preset], ...own });
const definitionOf = (entry) => toDefinition('p', entry, [], (field) => expect(field).toBeUndefined());

/** The preset, with each of its hosts turned into a folder of the stand-in. */
async function presetEntry(stack, name, { preset, habits, own = {} }) {
  const server = (servers[name] = await startStandIn(habits));
  stack.defer(server.close);
  const entry = entryOf({ preset, own });
  const { endpoints } = definitionOf(entry);
  for (const field of ENDPOINT_NAMES)
    if (endpoints[field]) entry[field] = endpoints[field].replace('https:/', server.url);
  return entry;
}

let entries;
const stack = useStack({
  env: async (stack) => {
    entries = {};
    for (const name of ALL) entries[name] = await presetEntry(stack, name, CASES[name]);
    const classic = { ...HABITS.github, lifetime: undefined, offline: () => false, grants: () => ['read'] };
    entries.classic = await presetEntry(stack, 'classic', { preset: 'github', habits: classic });
    const page = await localServer(() => ({ body: '<!doctype html><title>Welcome</title>' }));
    stack.defer(page.close);
    entries.typo = { tokenEndpoint: `${page.url}/login`, ...CLIENT };
    const mcpServer = await startProtectedMcpServer();
    stack.defer(mcpServer.close);
    entries.notes = { resource: mcpServer.url };
    return { PROVIDERS_FILE: providersFile(stack, entries), REFRESH_CONCURRENCY: '2' };
  },
});

async function callbackFor(provider, userId, visitor, scopes = undefined) {
  const start = await visitor.visit(await stack.link({ userId, provider, scopes, params: PARAMS[provider] }));
  return (await new Visitor().visit(start.location)).location;
}

async function consent(provider, scopes = undefined) {
  const [userId, visitor] = [uniqueName(), new Visitor()];
  const { location } = await visitor.visit(await callbackFor(provider, userId, visitor, scopes));
  return { ticket: ticketIn(location), userId };
}

const connect = async (provider, scopes = undefined) =>
  (await stack.redeem(await consent(provider, scopes)).expect(200)).body;

const disconnect = ({ userId, provider }) =>
  stack
    .api()
    .delete(userPath(userId, `/connections/${provider}`))
    .expect(204);
const startDevice = async (provider, userId = uniqueName()) =>
  (await stack.api().post('/v1/device-flows').send({ userId, provider }).expect(201)).body;
const deviceStatus = async ({ id }) =>
  (await stack.api().get(`/v1/device-flows/${id}`).expect(200)).body.status;

test('every preset has a stand-in', () => {
  expect(Object.keys(HABITS)).toEqual(PRESET_NAMES);
});

test.each(ALL)('%s connects, and its tokens are good for its API', async (provider) => {
  const { habits } = CASES[provider];
  const { userId, scopes, workspace, metadata } = await connect(provider, ['read', 'write']);
  expect([scopes.slice(0, 2), workspace]).toEqual([['read', 'write'], null]);
  const replies = [await stack.token(userId, { provider })];
  if (RENEWABLE.includes(provider))
    replies.push(await stack.forceRefresh(userId, provider), await stack.forceRefresh(userId, provider));
  const lifetime = habits.lifetime ?? habits.unstatedLifetime;
  for (const { body } of replies) {
    expect(body).toMatchObject({ provider, scopes });
    expect(servers[provider].accessTokens.get(body.accessToken).ofUser).toBe(provider === 'slack-user');
    expect(lifetime ? Math.abs(body.expiresIn - lifetime) < 30 : body.expiresIn === null).toBe(true);
  }
  expect(new Set(replies.map(({ body }) => body.accessToken)).size).toBe(replies.length);
  const definition = withParams(definitionOf(entryOf(CASES[provider])), PARAMS[provider] ?? {}, []);
  expect(originsOf(definition, metadata ?? {})).toContain(habits.api);
});

test.each(RENEWABLE)(
  '%s connects by a link that names no scope, and a dead grant is known in each of its shapes',
  async (provider) => {
    for (const reply of servers[provider].deadReplies) {
      const { userId } = await connect(provider);
      servers[provider].deadReply = reply;
      servers[provider].refreshTokens.clear();
      expect((await stack.forceRefresh(userId, provider)).body.code).toBe('reconnect_required');
    }
  },
);

test('a GitHub token with no expiry never expires, and reports the scopes really granted', async () => {
  const { userId } = await connect('classic');
  const { body } = await stack.token(userId, { provider: 'classic', minValidity: 999_999 }).expect(200);
  expect(body).toMatchObject({ expiresAt: null, expiresIn: null, scopes: ['read'] });
  expect((await stack.rows(userId))[0].refresh_at).toBeNull();
});

test('a resource URL alone leads to tokens that a server built with the official MCP SDK accepts', async () => {
  const callTool = (token) =>
    fetch(entries.notes.resource, {
      method: 'POST',
      headers: {
        authorization: `Bearer ${token}`,
        'content-type': 'application/json',
        accept: 'application/json, text/event-stream',
      },
      body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'read_note' } }),
    });
  expect((await callTool('made-up')).status).toBe(401);
  const { userId } = await connect('notes');
  for (const { body } of [
    await stack.token(userId, { provider: 'notes' }),
    await stack.forceRefresh(userId, 'notes'),
  ]) {
    expect(await (await callTool(body.accessToken)).text()).toContain('A private note.');
  }
});

test("Orshot's extra fields are kept", async () => {
  expect((await connect('orshot')).metadata).toEqual({ user_id: 'u1', workspace_ids: [1, 2] });
});

test('a disconnect ends both tokens wherever there is revocation, but not at Google', async () => {
  const liveTokensAfterDisconnect = async (provider) => {
    const { accessTokens, refreshTokens } = servers[provider];
    for (const tokens of [accessTokens, refreshTokens]) tokens.clear();
    await disconnect(await connect(provider));
    return () => accessTokens.size + refreshTokens.size;
  };
  const atGoogle = await liveTokensAfterDisconnect('google');
  const revoking = those(({ paths }, name) => paths.revoke && name !== 'google');
  const counts = await Promise.all(revoking.map(liveTokensAfterDisconnect));
  await until(async () => (await stack.sql('SELECT 1 FROM revocations')).length === 0);
  expect(revoking.filter((_, index) => counts[index]() > 0)).toEqual([]);
  expect(atGoogle()).toBe(2);
});

test("a callback on another provider's path, or with another iss, is refused before the code goes anywhere", async () => {
  const visitor = new Visitor();
  const callback = await callbackFor('github', 'u', visitor);
  const requestCount = () => Object.values(servers).flatMap(({ requests }) => requests).length;
  const before = requestCount();
  const wrongIssuer = new URL(callback);
  wrongIssuer.searchParams.set('iss', servers.linear.url);
  for (const url of [
    callback.replace('/callback/github', '/callback/linear'),
    callback.replace('/callback/github', '/callback'),
    wrongIssuer.href,
  ]) {
    expect(await visitor.visit(url)).toMatchObject({
      status: 400,
      text: expect.stringContaining('provider_mismatch'),
    });
  }
  expect(requestCount()).toBe(before);
});

test('a token endpoint that is a web page is named in the error', async () => {
  const { body } = await stack
    .api()
    .put('/v1/users/u/connections/typo')
    .send({ refreshToken: 'r' })
    .expect(503);
  expect(body.detail).toBe(
    `${entries.typo.tokenEndpoint} answered 200 with an HTML page, not JSON. Try again.`,
  );
});

describe('the device flow', () => {
  test('completes at each preset that has one', async () => {
    await Promise.all(
      WITH_DEVICE_FLOW.map(async (provider) => {
        servers[provider].deviceAnswers.push('authorization_pending', 'approve');
        const flow = await startDevice(provider, 'headless');
        expect(flow).toMatchObject({ userCode: 'ABCD-1234', verificationUri: 'https://id.example/device' });
        await until(async () => (await deviceStatus(flow)) === 'completed');
        await stack.token('headless', { provider }).expect(200);
        expect((await stack.forceRefresh('headless', provider)).status).toBe(200);
      }),
    );
  });

  test('slows down when told to, and ends on denial and on expiry', async () => {
    servers.auth0.deviceAnswers.push('slow_down');
    servers.github.deviceAnswers.push('access_denied');
    servers.microsoft.deviceAnswers.push('authorization_declined');
    servers.okta.deviceAnswers.push('expired_token');
    const [slow, ...ended] = await Promise.all(
      ['auth0', 'github', 'microsoft', 'okta', 'google'].map((name) => startDevice(name)),
    );
    await stack.sql('UPDATE device_flows SET expires_at = now() WHERE id = $1', [ended.at(-1).id]);
    const slowed = `SELECT 1 FROM device_flows WHERE id = $1 AND interval_seconds = 6 AND poll_at > now() + interval '3 s'`;
    await until(async () => (await stack.sql(slowed, [slow.id])).length === 1);
    await until(
      async () => String(await Promise.all(ended.map(deviceStatus))) === 'denied,denied,expired,expired',
    );
  });

  test('is refused where there is none', async () => {
    for (const provider of ['osc', 'linear'])
      await stack.api().post('/v1/device-flows').send({ userId: 'u', provider }).expect(400);
  });
});

test('a provider that hangs delays neither another provider nor a disconnect', async () => {
  const stuck = [await connect('scaffald'), await connect('scaffald'), await connect('scaffald')];
  const other = await connect('linear');
  const before = servers.scaffald.requests.length;
  servers.scaffald.hang = true;
  await stack.makeDue(stuck.map(({ userId }) => userId));
  await until(() => servers.scaffald.requests.length === before + 2);

  await disconnect(stuck[0]);
  await stack.makeDue(other.userId);
  await until(async () => (await stack.rows(other.userId))[0].version === 2);
  expect(await stack.sql(`SELECT 1 FROM connections WHERE last_error = 'timeout'`)).toEqual([]);
  servers.scaffald.hang = false;
  servers.scaffald.server.closeAllConnections();
});

describe('a wrong secret', () => {
  const [connections, consents, flows] = [{}, {}, {}];
  beforeAll(async () => {
    await stack.sql(`DELETE FROM device_flows`);
    for (const provider of ALL) {
      connections[provider] = await connect(provider);
      consents[provider] = await consent(provider);
    }
    for (const provider of WITH_SECRET_DEVICE_FLOW) flows[provider] = await startDevice(provider);
    for (const provider of ALL) servers[provider].secret = 'replaced';
    await stack.makeDue(RENEWABLE.map((provider) => connections[provider].userId));
  });
  afterAll(() => ALL.forEach((provider) => (servers[provider].secret = CLIENT.clientSecret)));

  test.each(ALL)("at %s is not blamed on the user's code or grant", async (provider) => {
    expect((await stack.redeem(consents[provider])).body.code).toBe('provider_unavailable');
    if (!RENEWABLE.includes(provider)) return;
    const { userId } = connections[provider];
    await until(async () => (await stack.rows(userId))[0].last_error);
    expect((await stack.connection(userId)).status).toBe('active');
  });

  test('is counted for the alert, at every preset', async () => {
    const counted = `SELECT provider, bool_or(outcome = 'client') AS blamed FROM refresh_counts
      WHERE outcome IN ('client', 'refused') GROUP BY provider`;
    await until(async () => (await stack.sql(counted)).length === RENEWABLE.length);
    expect((await stack.sql(counted)).filter(({ blamed }) => !blamed)).toEqual([]);
  });

  test.each(WITH_SECRET_DEVICE_FLOW)('at %s fails a device flow, which nobody denied', async (provider) => {
    await until(async () => (await deviceStatus(flows[provider])) !== 'pending');
    expect(await deviceStatus(flows[provider])).toBe('failed');
  });
});

test('a restart carries a device flow on; a removed provider keeps its grants, as a changed client id does', async () => {
  const [removed, renamed] = [await connect('linear'), await connect('okta')];
  const flow = await startDevice('orshot');
  await stack.broker.finish();
  servers.orshot.deviceAnswers.push('approve');
  await stack.makeDue([removed.userId, renamed.userId]);
  const changed = { ...entries, linear: undefined, okta: { ...entries.okta, clientId: 'mistyped' } };
  await stack.restart({ PROVIDERS_FILE: providersFile(stack, changed) });

  await until(async () => (await deviceStatus(flow)) === 'completed');
  expect((await stack.token(removed.userId, { provider: 'linear' }).expect(404)).body.code).toBe(
    'unknown_provider',
  );
  expect(await stack.connection(removed.userId)).toMatchObject({ status: 'active', lastError: null });
  expect(await stack.connection(renamed.userId)).toMatchObject({
    status: 'active',
    lastError: { code: 'client_changed' },
  });
  expect(JSON.stringify(await dump(stack.databaseUrl))).not.toContain(CLIENT.clientSecret);
});
