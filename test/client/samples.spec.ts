// Runs every sample of the manual. Only addresses and file names are replaced, and other providers are local stand-ins.
import { execFile, spawnSync } from 'node:child_process';
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { promisify } from 'node:util';
import { Browser } from '../support/browse.js';
import { localServer } from '../support/local-server.js';
import { reservePort } from '../support/ports.js';
import { fileFor, providersFile } from '../support/providers-file.js';
import { findSamples, runSample } from '../support/samples.js';
import { uniqueName, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const client = await importOnce('#client');
const { fastify } = await importOnce('fastify');

/** The tutorial has its own test, and the browser's samples run in Chromium. */
const RUN_ELSEWHERE = ['docs/start/tutorial.md', 'docs/guides/browser.md'];
const BALANCE = { remainingTokens: expect.any(Number) };
const SECRET = Buffer.from('the secret of a webhook receiver');

const approval = (query) => ({
  status: 302,
  headers: { location: `${query.get('redirect_uri')}?code=c&state=${query.get('state')}` },
});

let origin, others, listener, key, broker, replaced, userId, workspace, app;
const undo = [];
const stack = useStack({
  env: async (stack) => {
    const port = await reservePort();
    origin = `http://localhost:${port}`;
    const server = createServer((request, response) => listener(request, response)).listen(port, '127.0.0.1');
    stack.defer(() => server.close().closeAllConnections());
    await once(server, 'listening');
    others = await localServer(({ url, headers, body }) => ({
      ...(url.pathname === '/authorize' && approval(url.searchParams)),
      body:
        url.pathname === '/token'
          ? { access_token: 'their-token', token_type: 'Bearer', expires_in: 3600 }
          : [{ path: url.pathname, authorization: headers.authorization, body }],
    }));
    stack.defer(others.close);
    const standIn = {
      ...{ authorizationEndpoint: `${others.url}/authorize`, tokenEndpoint: `${others.url}/token` },
      ...{ clientId: 'broker', clientSecret: 'a-secret', apiOrigins: [others.url] },
    };
    const PROVIDERS_FILE = providersFile(stack, { github: standIn, google: standIn });
    return { ALLOWED_RETURN_ORIGINS: origin, PROVIDERS_FILE };
  },
});

beforeAll(async () => {
  const scopes = ['proxy', 'tokens:read', 'service-tokens:read', 'connections:read', 'connections:write'];
  ({ key } = await stack.createKey({ name: 'samples', scopes }));
  broker = new client.BrokerClient({ url: stack.url, apiKey: key });
  replaced = [
    [/https:\/\/broker\.example\.com|http:\/\/localhost:300[01]|http:\/\/osc-broker-internal/g, stack.url],
    [/https:\/\/(app|mcp)\.example\.com/g, origin],
    [/https:\/\/(www\.googleapis|api\.github)\.com/g, others.url],
    ['/secrets/osc-broker/token', fileFor(stack, 'token', key)],
    ['film.mp4', fileFor(stack, 'film.mp4', 'a film')],
  ];
});
// Two workspaces, so that a sample which drops `workspace` fails.
beforeEach(async () => {
  userId = await stack.importUser();
  await stack.importUser(userId, (workspace = `${userId}-prod`));
  listener = (app = fastify()).routing;
});
afterEach(() => undo.splice(0).forEach((step) => step()));

async function load(name) {
  if (name === '@octokit/rest')
    return { Octokit: (await importOnce(name)).Octokit.defaults({ baseUrl: others.url }) };
  if (name !== 'osc-auth-broker-client') return importOnce(name.replace('osc-auth-broker-client', '#client'));
  return { ...client, routeOscTo: (url) => undo.unshift(client.routeOscTo(url)) };
}

const cookieOf = ({ headers }) => (headers.get ? headers.get('cookie') : headers.cookie) ?? '';
const loggedInUser = (request) => /\buser=([^;]+)/.exec(cookieOf(request))?.[1];
const setCookie = (reply, line) => void (reply.append ?? reply.header).call(reply, 'set-cookie', line);
const sessions = {
  find: (request) => ({ userId: loggedInUser(request) }),
  start: (reply, user) => setCookie(reply, `user=${user.userId}; Workspace=${user.workspace}`),
  end: (_request, reply) => setCookie(reply, 'user='),
};

function paste(code, given = {}) {
  const env = { BROKER_API_KEY: key, OSC_PLATFORM_URL: stack.sandbox.url };
  const process = { env: { ...env, WEBHOOK_SECRET: `whsec_${SECRET.toString('base64')}` } };
  const local = replaced.reduce((text, [from, to]) => text.replace(from, to), code);
  return runSample(
    local,
    { broker, app, userId, workspace, process, sessions, loggedInUser, ...given },
    load,
  );
}

/** Deny; Back, then Allow; Back, then Allow again. */
async function consentEveryWay(browser, startUrl, success = { url: `${origin}/` }) {
  const consent = await browser.open(startUrl);
  expect(await browser.answer(consent, { decision: 'deny' })).toMatchObject({ status: 403 });
  expect(await browser.answer(consent, { user: 'bob' })).toMatchObject(success);
  expect(await browser.answer(consent, { user: 'bob' })).toMatchObject({ status: 400 });
}

async function signInAndOut() {
  const browser = new Browser();
  const users = async () => [
    browser.jarOf(origin).get('user'),
    JSON.parse((await browser.request(`${stack.url}/auth/session`, { headers: { accept: '*/*' } })).text)
      .userId,
  ];
  await consentEveryWay(browser, `${origin}/sign-in`);
  expect(await users()).toEqual(['osc:bob', 'osc:bob']);
  expect((await browser.submit(`${origin}/sign-out`)).url).toBe(`${origin}/`);
  expect(await users()).toEqual([undefined, undefined]);
}

function browserOf(user) {
  const browser = new Browser();
  browser.jarOf(origin).set('user', user);
  return browser;
}

async function connects(code) {
  const saved = [];
  const read = await paste(code, { saveWorkspace: (...given) => saved.push(given) });
  await app.ready();
  await consentEveryWay(browserOf(userId), `${origin}/connect`);
  expect(saved).toEqual([[userId, 'bob-dev']]);
  return read;
}

const connectTo = (provider, user = userId) =>
  broker.importConnection(user, { provider, refreshToken: uniqueName() });
const withBadKey = () => new client.BrokerClient({ url: stack.url, apiKey: 'wrong' }).getToken(userId);
const get = async (path) => fetch(origin + path, { redirect: 'manual' });

/** Gives a function that calls a tool as `user`, and gives its text. */
async function toolsOf(server, user) {
  const { Client, InMemoryTransport } = await importOnce('@modelcontextprotocol/client');
  const [near, far] = InMemoryTransport.createLinkedPair();
  const send = near.send.bind(near);
  near.send = (message) => send(message, { authInfo: { extra: { userId: user } } });
  const caller = new Client({ name: 'test', version: '1.0.0' });
  await server.connect(far);
  await caller.connect(near);
  undo.push(() => void caller.close());
  return async (name, input = {}) => (await caller.callTool({ name, arguments: input })).content[0].text;
}

/** For a sample that needs no more than to be pasted: what `expression` must then give. */
const gives = (expression, expected) => async (code) =>
  expect(JSON.parse(JSON.stringify(await (await paste(code))(expression)))).toMatchObject(expected);

/** By page, then by words that only that sample of the page has. */
const RUNS = {
  'README.md': {
    async fetchAsAlice(code) {
      await stack.signIn('alice');
      await gives('balance.json()', BALANCE)(code);
    },
  },
  'libs/client/README.md': {
    async balanceOf(code) {
      expect(
        await (await (await connects(code))('exports').balanceOf(userId, 'bob-dev')).json(),
      ).toMatchObject(BALANCE);
    },
  },
  'docs/guides/connecting-users.md': {
    'new BrokerClient': gives('broker.listProviders().then(({ length }) => [length])', [3]),
    async formbody(code) {
      await paste(code);
      await app.ready();
      await signInAndOut();
    },
    '.connect(': connects,
    async expressHandlers(code) {
      const read = await paste(code.replace('// After your own routes', "app.get('/key', withBadKey);\n$&"), {
        withBadKey,
        console: { error() {} },
      });
      listener = read('app');
      await signInAndOut();
      expect((await get('/key')).status).toBe(502);
    },
    async webHandlers(code) {
      const { start, finish, signOut } = (await paste(code))('exports');
      const routes = { '/sign-in': start, '/signed-in': finish, '/sign-out': signOut };
      listener = async ({ url, method, headers }, outgoing) => {
        const response = await routes[url.split('?')[0]]?.(new Request(origin + url, { method, headers }));
        outgoing.writeHead(response?.status ?? 404, [...(response?.headers ?? [])].flat());
        outgoing.end(await response?.text());
      };
      await signInAndOut();
    },
    async BrokerModule(code) {
      const { NestFactory } = await importOnce('@nestjs/core');
      const { FastifyAdapter } = await importOnce('@nestjs/platform-fastify');
      const { AppModule } = (await paste(code))('exports');
      const nest = await NestFactory.create(AppModule, new FastifyAdapter(app), {
        abortOnError: false,
        logger: false,
      });
      await nest.init();
      await app.ready();
      await signInAndOut();
    },
    async moveToBroker(code) {
      const session = { userId, tokens: stack.sandbox.issueGrant({ userId, workspace: 'old' }) };
      await (await paste(code))('moveToBroker')(session);
      expect(session).toEqual({ userId, workspace: 'old' });
    },
    async eraseUser(code) {
      await paste(code);
      expect(await stack.rows(userId)).toEqual([]);
    },
  },
  'docs/guides/calling-apis.md': {
    mytenantplan: gives('[balance.status, plan.status]', [200, 200]),
    async Octokit(code) {
      await connectTo('github');
      await gives('repositories', [{ path: '/user/repos', authorization: 'Bearer their-token' }])(code);
    },
    async createInstance(code) {
      await paste(code);
      const instances = await broker.listInstances(userId, 'eyevinn-test-adserver', { workspace });
      expect(instances.map(({ name }) => name)).toContain('demo');
    },
    async urllib(code) {
      if (spawnSync('python3', ['--version']).error)
        return console.warn('No python3: its sample was not run.');
      const env = { PATH: process.env.PATH, HOME: process.env.HOME, BROKER: stack.url, KEY: key };
      const python = (...args) => promisify(execFile)('python3', ['-c', code, ...args], { env });
      expect(JSON.parse((await python(userId, workspace)).stdout)).toMatchObject(BALANCE);
      await expect(python(userId, 'other')).rejects.toMatchObject({
        stderr: expect.stringMatching(/^not_connected/),
      });
    },
    async webSocketRequest(code) {
      await connectTo('github');
      const { WebSocketServer } = await importOnce('ws');
      const server = new WebSocketServer({ server: others.server });
      undo.push(() => server.close());
      const heard = new Promise((resolve) =>
        server.on('connection', (socket, { url, headers }) =>
          socket.on('message', (message) => {
            resolve([url, headers.authorization, String(message)]);
            socket.close();
          }),
        ),
      );
      await paste(code.replace('wss://api.example.com', others.url).replace('acme', 'github'));
      expect(await heard).toEqual(['/events', 'Bearer their-token', 'hello']);
    },
    async minValidity(code) {
      expect(stack.sandbox.inspect((await paste(code))('accessToken'))).toBeTruthy();
    },
    async mydeployments(code) {
      undo.push(client.routeOscTo(stack.sandbox.url));
      await gives('[deployments.status]', [200])(code);
    },
    listInstances: gives('[token, instances]', [expect.any(String), expect.any(Array)]),
    async setErrorHandler(code) {
      await paste(code);
      app.get('/wrong', () => broker.getToken(userId, { workspace: 'other' }));
      app.get('/stranger', () => broker.getToken('stranger')).get('/key', withBadKey);
      await app.ready();
      await stack.sql("UPDATE connections SET status = 'needs_reconnect' WHERE workspace = $1", [workspace]);
      expect(await (await get('/wrong')).json()).toMatchObject({
        status: 409,
        workspaces: [`${userId}-dev`],
      });
      expect((await get('/stranger')).headers.get('location')).toBe('/sign-in');
      expect((await get('/key')).status).toBe(502);
    },
  },
  'docs/guides/control.md': {
    async needsApproval(code) {
      const value = await paste(code);
      const { key } = await stack.createKey({ name: 'website', scopes: ['access:manage'] });
      const backend = new client.BrokerClient({ url: stack.url, apiKey: key });
      const api = 'https://api-eyevinn-test-adserver.auto.prod.osaas.io/test-adserverinstance';
      const response = value('fetchAsUser')(`${api}/welcome`, { method: 'DELETE' });
      const { id } = await until(async () => (await backend.listApprovals(userId))[0]);
      await backend.decideApproval(userId, id, 'approve');
      expect((await response).ok).toBe(true);
    },
    async maxInstances(code) {
      const job = new client.BrokerClient({ url: stack.url, apiKey: (await paste(code))('key') });
      const context = await job.oscContext(userId, { proxy: true });
      const { createInstance } = await importOnce('@osaas/client-core');
      const token = await context.getServiceAccessToken('minio-minio');
      const create = (name) => createInstance(context, 'minio-minio', token, { name });
      await Promise.all([create('acme1'), create('acme2')]);
      await expect(create('acme3')).rejects.toMatchObject({ code: 'limit_reached' });
      context.close();
    },
  },
  'docs/guides/credentials.md': {
    async createUserKey(code) {
      await gives(
        "fetchAsUser('https://money.svc.prod.osaas.io/mytokencount').then((r) => r.json())",
        BALANCE,
      )(code);
      const job = new client.BrokerClient({ url: stack.url, apiKey: (await paste(code))('key') });
      await expect(job.listProviders()).rejects.toMatchObject({ code: 'forbidden' });
    },
  },
  'docs/guides/mcp.md': {
    async token_balance(code) {
      const user = uniqueName();
      const call = await toolsOf((await paste(code))('server'), user);
      await app.ready();
      const [link] = /http\S+/.exec(await call('token_balance'));
      await consentEveryWay(browserOf(user), link, { text: expect.stringContaining('Connected') });
      expect(JSON.parse(await call('token_balance'))).toMatchObject(BALANCE);
    },
    async ticketTool(code) {
      const call = await toolsOf((await paste(code))('server'), userId);
      const [link] = /http\S+/.exec(await call('list_repositories', { page: 1 }));
      const [, ticket] = /id="ticket"[^>]*>([^<]+)/.exec((await new Browser().open(link)).text);
      expect(await call('finish_connecting', { ticket })).toContain('Connected');
      expect(JSON.parse(await call('list_repositories', { page: 1 }))).toMatchObject([
        { path: '/user/repos' },
      ]);
    },
  },
  'docs/guides/events.md': {
    async verifyWebhook(code) {
      const lines = [];
      const { POST } = (await paste(code, { console: { log: (line) => lines.push(line) } }))('exports');
      const body = JSON.stringify({ type: 'connection.needs_reconnect', data: { userId } });
      const now = String(Math.floor(Date.now() / 1000));
      const signature = createHmac('sha256', SECRET).update(`1.${now}.${body}`).digest('base64');
      const headers = { 'webhook-id': '1', 'webhook-timestamp': now, 'webhook-signature': `v1,${signature}` };
      const statusFor = async (body) =>
        (await POST(new Request(origin, { method: 'POST', headers, body }))).status;
      expect([await statusFor(body), await statusFor('{}')]).toEqual([204, 400]);
      expect(lines).toEqual([`Ask ${userId} to connect again.`]);
    },
  },
  'docs/reference/client.md': {
    async AsyncLocalStorage(code) {
      const read = await paste(code);
      expect(await read('asWorkload').listProviders()).toHaveLength(3);
      expect(await read('accessToken').run(key, () => read('asCurrentUser').listProviders())).toHaveLength(3);
    },
    async openAsBlob(code) {
      await connectTo('google');
      await gives('response.json()', [{ body: 'a film', authorization: 'Bearer their-token' }])(code);
    },
    async routeOscTo(code) {
      await paste(code);
      // Checked first, so that a sample which routes nothing cannot lead to a call to OSC.
      expect(undo).toHaveLength(1);
      const reply = await broker.fetch(userId, 'https://money.svc.prod.osaas.io/mytokencount', { workspace });
      expect(await reply.json()).toMatchObject(BALANCE);
    },
  },
  'docs/reference/sandbox.md': {
    startSandbox: gives('[refreshToken]', [expect.any(String)]),
  },
};

const samples = findSamples().filter(({ page }) => !RUN_ELSEWHERE.includes(page));
const runs = Object.entries(RUNS).flatMap(([page, ofPage]) =>
  Object.entries(ofPage).map(([words, run]) => {
    const found = samples.filter((sample) => sample.page === page && sample.code.includes(words));
    return { page, words, run, found };
  }),
);

test('every sample has a run', () => {
  expect(samples.filter((sample) => !runs.some(({ found }) => found.includes(sample)))).toEqual([]);
});

test.each(runs)('$page: the sample with $words', async ({ run, found }) => {
  expect(found).toHaveLength(1);
  await run(found[0].code);
});
