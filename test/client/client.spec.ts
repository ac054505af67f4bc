import { execFile } from 'node:child_process';
import { inspect, promisify } from 'node:util';
import { Context, listInstances } from '@osaas/client-core';
import { BrokerClient, BrokerError, routeOscTo, verifyWebhook } from '#client';
import { ROOT } from '../support/broker-process.js';
import { localServer } from '../support/local-server.js';
import { providersFile } from '../support/providers-file.js';
import { APP, uniqueName, useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { sleep, until } from '../support/wait.js';

const SERVICE = 'eyevinn-test-adserver';
const BALANCE = 'https://money.svc.prod.osaas.io/mytokencount';

/** Another provider and its API in one. Its token is named after the grant type that asked for it. */
function answerAsNotes({ url, headers, body }) {
  if (url.pathname === '/me') return { body: { authorization: headers.authorization } };
  if (url.pathname === '/device') {
    return {
      body: {
        device_code: 'd',
        user_code: 'ABCD',
        verification_uri: url.origin,
        expires_in: 600,
        interval: 60,
      },
    };
  }
  return {
    body: {
      access_token: new URLSearchParams(body).get('grant_type'),
      token_type: 'Bearer',
      expires_in: 3600,
    },
  };
}

let notes;
const stack = useStack({
  env: async (stack) => {
    notes = await localServer(answerAsNotes);
    stack.defer(notes.close);
    const provider = {
      authorizationEndpoint: `${notes.url}/authorize`,
      tokenEndpoint: `${notes.url}/token`,
      deviceAuthorizationEndpoint: `${notes.url}/device`,
      clientId: 'broker',
      clientSecret: 'a-secret',
      apiOrigins: [notes.url],
    };
    return { PROVIDERS_FILE: providersFile(stack, { notes: provider }) };
  },
});
const newClient = (options = {}) => new BrokerClient({ url: stack.url, apiKey: stack.key, ...options });
const failsWith = (promise, code) => expect(promise).rejects.toMatchObject({ code });
let broker, unroute;

beforeAll(() => {
  broker = newClient();
  unroute = routeOscTo(stack.sandbox.url);
});
afterEach(() => stack.sandbox.configure({ accessTokenSeconds: 3600 }));
afterAll(() => unroute());

function refusalOf(context) {
  try {
    context.getPersonalAccessToken();
  } catch (error) {
    return error.code;
  }
}

describe('the ways in', () => {
  const returnTo = `${APP}/signed-in`;
  const headersWith = ({ cookie }) => ({ cookie: `theme=dark; ${cookie.split(';')[0]}` });
  const comeBack = async (url, who) => (await new Visitor().complete(url, who)).location;

  test('sign-ins in two tabs both tell who came back', async () => {
    const signIn = broker.signIn({ returnTo });
    const first = signIn.begin({ headers: {} });
    const second = signIn.begin({ headers: headersWith(first) });
    expect(first.cookie).toMatch(/^__Host-.*; HttpOnly; SameSite=Lax; Secure$/);

    const headers = headersWith(second);
    const fetchRequest = new Request(await comeBack(second.url, { user: 'ann' }), { headers });
    expect(await signIn.finish(fetchRequest)).toMatchObject({ userId: 'osc:ann', workspace: 'ann-dev' });
    const url = (await comeBack(first.url, { user: 'ben' })).replace(APP, '');
    expect(await signIn.finish({ url, headers })).toMatchObject({ userId: 'osc:ben' });
  });

  test('two tabs that both begin without a cookie both finish', async () => {
    const signIn = broker.signIn({ returnTo });
    const tabs = [signIn.begin({ headers: {} }), signIn.begin({ headers: {} })];
    const jar = new Map(tabs.map(({ cookie }) => cookie.split(';')[0].split('=')));
    const headers = { cookie: [...jar].map((pair) => pair.join('=')).join('; ') };
    for (const { url } of tabs)
      expect(await signIn.finish({ url: await comeBack(url, { user: 'cat' }), headers })).toMatchObject({
        userId: 'osc:cat',
      });
  });

  test("someone who saw a link cannot get their own grant stored for the link's owner", async () => {
    const [connect, userId] = [broker.connect({ returnTo }), uniqueName()];
    const seen = await connect.begin({ headers: {} }, userId);
    const headers = headersWith(seen);
    const planted = await comeBack(seen.url, { user: 'eve' });
    expect((await new Visitor().visit(seen.url)).text).toContain('another browser');
    await failsWith(connect.finish({ url: planted, headers }, userId), 'invalid_ticket');

    const walk = async (headers) => comeBack((await connect.begin({ headers }, userId)).url, { user: 'ann' });
    await failsWith(connect.finish({ url: await walk({}), headers }, userId), 'ticket_mismatch');
    await failsWith(broker.finishConnect({ url: await walk(headers) }, userId), 'ticket_mismatch');
    expect(await connect.finish({ url: await walk(headers), headers }, userId)).toMatchObject({ userId });
  });

  test('a ticket is worthless in another browser, and a denial is named', async () => {
    const signIn = broker.signIn({ returnTo });
    const [mine, theirs] = [signIn.begin({ headers: {} }), signIn.begin({ headers: {} })];
    const url = await comeBack(theirs.url, { user: uniqueName() });
    await failsWith(signIn.finish({ url, headers: {} }), 'ticket_mismatch');
    await failsWith(signIn.finish({ url, headers: headersWith(mine) }), 'ticket_mismatch');
    await failsWith(signIn.finish({ url: `/?error=access_denied`, headers: {} }), 'access_denied');
  });

  test('a link connects its own user only', async () => {
    const userId = uniqueName();
    const link = await broker.createConnectLink({ userId, returnTo });
    await failsWith(broker.finishConnect({ url: await comeBack(link.url, {}) }, 'victim'), 'ticket_mismatch');
    await expect(broker.getToken(userId)).rejects.toMatchObject({ status: 404, needsUser: true });
    await broker.finishConnect({ url: await comeBack(link.url, {}) }, userId);
    expect(await broker.listConnections(userId)).toMatchObject([{ userId, status: 'active' }]);
  });

  test.each(['a/../b', '%2e%2e', '...', 'a?b#c', 'team/åsa', 'a\\b', ' x '])(
    'the user id %j works',
    async (userId) => {
      const grant = stack.sandbox.issueGrant({ userId: uniqueName(), workspace: 'w' });
      await broker.importConnection(userId, grant);
      expect(await broker.getToken(userId)).toMatchObject({ userId, accessToken: grant.accessToken });
      await broker.disconnect(userId);
      await failsWith(broker.getToken(userId), 'not_connected');
    },
  );
});

describe('tokens', () => {
  test('fetch replaces a rejected PAT and tries again, cache or not', async () => {
    const cached = newClient({ cacheSeconds: 60 });
    const userId = await stack.importUser();
    const before = await cached.getToken(userId);
    stack.sandbox.revokeAccessTokens(userId);

    expect(await (await cached.fetch(userId, BALANCE)).json()).toEqual({ remainingTokens: 300 });
    expect((await cached.getToken(userId)).tokenId).not.toBe(before.tokenId);
    await cached.disconnect(userId);
    await failsWith(cached.fetch(userId, BALANCE), 'not_connected');
  });

  test('service tokens, instances and erasure', async () => {
    const userId = await stack.importUser();
    const first = await broker.getServiceToken(userId, SERVICE);
    expect(first).toMatchObject({ serviceId: SERVICE, workspace: `${userId}-dev` });
    expect((await broker.getServiceToken(userId, SERVICE)).token).toBe(first.token);
    expect((await broker.getServiceToken(userId, SERVICE, { rejected: first })).token).not.toBe(first.token);
    expect(await broker.listInstances(userId, SERVICE)).toMatchObject([{ name: 'welcome' }]);
    await failsWith(broker.getServiceToken(userId, 'no-such-service'), 'unknown_service');
    await broker.eraseUser(userId);
    await failsWith(broker.getServiceToken(userId, SERVICE), 'not_connected');
  });

  test("another provider's API, device flow and application token", async () => {
    const [userId, provider] = [uniqueName(), 'notes'];
    await broker.importConnection(userId, { provider, refreshToken: 'imported' });
    const response = await broker.fetch(userId, `${notes.url}/me`, { provider });
    expect(await response.json()).toEqual({ authorization: 'Bearer refresh_token' });
    await failsWith(broker.fetch(userId, stack.sandbox.url, { provider }), 'host_not_allowed');

    const own = await broker.getApplicationToken(provider, { scopes: ['read', 'write'] });
    expect(own).toMatchObject({ accessToken: 'client_credentials', scopes: ['read', 'write'] });
    const other = await broker.refreshToken(own);
    expect(other.tokenId).not.toBe(own.tokenId);
    expect((await broker.getApplicationToken(provider, { scopes: ['read', 'write'] })).tokenId).toBe(
      other.tokenId,
    );
    const { id, userCode } = await broker.startDeviceFlow({ userId, provider });
    expect([userCode, await broker.getDeviceFlow(id)]).toEqual(['ABCD', { status: 'pending', error: null }]);
  });

  test('nothing that can be logged shows a secret', async () => {
    const userId = await stack.importUser();
    const cached = newClient({ cacheSeconds: 60 });
    const objects = [
      cached,
      await cached.getToken(userId),
      await cached.getServiceToken(userId, SERVICE),
      await cached.oscContext(userId),
      await cached.fetch(userId, BALANCE),
      await cached.getToken('nobody').catch((error) => error),
    ];
    const shown = objects.map(
      (each) => JSON.stringify({ ...each }) + inspect(each, { depth: 9, showHidden: true }),
    );
    expect(objects.at(-1)).toBeInstanceOf(BrokerError);
    for (const secret of [stack.key, ...stack.sandbox.secrets()]) expect(shown.join()).not.toContain(secret);
  });
});

test("verifyWebhook accepts the broker's deliveries", async () => {
  const receiver = await localServer(() => ({ status: 204 }));
  stack.defer(receiver.close);
  const { id, secret } = (await stack.admin().post('/v1/webhooks').send({ url: receiver.url }).expect(201))
    .body;
  const userId = await stack.importUser();
  const { body, headers } = await until(() => receiver.requests[0]);
  await stack.admin().delete(`/v1/webhooks/${id}`);
  expect(verifyWebhook(secret, body, headers)).toMatchObject({
    type: 'connection.created',
    data: { userId },
  });
});

describe('oscContext', () => {
  test('a job outlives three PATs', async () => {
    stack.sandbox.configure({ accessTokenSeconds: 4 });
    const context = await broker.oscContext((await stack.signIn()).userId);
    const serviceToken = await context.getServiceAccessToken(SERVICE);
    expect(context).toBeInstanceOf(Context);

    const used = new Set();
    const expired = () => [...used].filter((pat) => stack.sandbox.inspect(pat).expiresAtMs < Date.now());
    while (expired().length < 3) {
      used.add(context.getPersonalAccessToken());
      // Reads the PAT synchronously, so only the background renewal can keep this working.
      expect(await listInstances(context, SERVICE, serviceToken)).toHaveLength(1);
      await sleep(200);
    }
    context.close();
    expect(refusalOf(context)).toBe('context_closed');
  });

  test('stays in its workspace, and ends at a disconnect', async () => {
    const userId = await stack.importUser(uniqueName(), 'first');
    const first = await broker.oscContext(userId);
    await stack.importUser(userId, 'second');
    await expect(broker.oscContext(userId)).rejects.toMatchObject({ workspaces: ['first', 'second'] });
    const second = await broker.oscContext(userId, { workspace: 'second' });
    stack.sandbox.revokeAccessTokens(userId);
    expect(stack.sandbox.inspect(await first.getServiceAccessToken(SERVICE)).workspace).toBe('first');

    await broker.disconnect(userId, { workspace: 'first' });
    expect([refusalOf(first), refusalOf(second)]).toEqual(['not_connected', undefined]);
    await failsWith(first.activateService(SERVICE), 'not_connected');
  });

  test('notices by itself a disconnect made elsewhere', async () => {
    stack.sandbox.configure({ accessTokenSeconds: 4 });
    const { userId } = await stack.signIn();
    const context = await broker.oscContext(userId);
    await newClient().disconnect(userId);
    expect(await until(() => refusalOf(context))).toBe('not_connected');
  });

  test('ignores OSC_ACCESS_TOKEN, can be collected, and lets the process end', async () => {
    const script = `
      import { BrokerClient } from '#client';
      const broker = new BrokerClient({ url: process.env.URL, apiKey: process.env.KEY });
      globalThis.kept = await broker.oscContext(process.env.USER_ID);
      const dropped = await broker.oscContext(process.env.USER_ID).then((context) => new WeakRef(context));
      await new Promise((resolve) => setTimeout(resolve, 20));
      gc();
      console.log(JSON.stringify([kept.getPersonalAccessToken(), dropped.deref() === undefined]));`;
    const userId = await stack.importUser();
    const env = { URL: stack.url, KEY: stack.key, USER_ID: userId, OSC_ACCESS_TOKEN: 'the-operators' };
    const args = ['--expose-gc', '--input-type=module', '--eval', script];
    const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: ROOT, env, timeout: 20_000 });
    expect(JSON.parse(stdout)).toEqual([(await broker.getToken(userId)).accessToken, true]);
  });
});
