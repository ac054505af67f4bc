// The application is on localhost and the broker on 127.0.0.1, so they are two sites. The broker has Compose's two ports.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { BrokerClient, expressHandlers, fastifyHandlers, webHandlers } from '#client';
import { Keyring } from '#keyring';
import { failurePage } from '../../libs/client/src/handlers/answers.js';
import { Browser } from '../support/browse.js';
import { reservePort } from '../support/ports.js';
import { uniqueName, useStack } from '../support/stack.js';
import { consentAt } from '../support/visitor.js';

const { default: express } = await importOnce('express');
const { default: formbody } = await importOnce('@fastify/formbody');
const { fastify } = await importOnce('fastify');

let origin, port, key, listener, logged;
const stack = useStack({
  env: async () => {
    origin = `http://localhost:${(port = await reservePort())}`;
    return { ALLOWED_RETURN_ORIGINS: origin, INTERNAL_PORT: String(await reservePort()) };
  },
});
beforeAll(async () => {
  const server = createServer((request, response) => listener(request, response)).listen(port, '127.0.0.1');
  stack.defer(() => server.close().closeAllConnections());
  await once(server, 'listening');
});

const ROUTES = { '/start': 'start', '/finish': 'finish', '/sign-out': 'signOut' };
const cookieOf = ({ headers }) => (headers.get ? headers.get('cookie') : headers.cookie) ?? '';
const userOf = (request) => /\buser=([^;]+)/.exec(cookieOf(request))?.[1];
const homeText = (request) => `Home of ${userOf(request) ?? 'nobody'}`;

const FRAMEWORKS = {
  Express: {
    handlers: expressHandlers,
    setCookie: (response, line) => response.append('set-cookie', line),
    answer: (response, status, text) => response.status(status).send(text),
    serve(handlers) {
      const app = express().get('/', (request, response) => response.send(homeText(request)));
      for (const [path, name] of Object.entries(ROUTES)) app.all(path, handlers[name]);
      // Express knows an error handler by its four parameters.
      return app.use((error, _request, response, next) =>
        error ? response.status(500).send(error.message) : next(),
      );
    },
  },
  Fastify: {
    handlers: fastifyHandlers,
    setCookie: (reply, line) => reply.header('set-cookie', line),
    answer: (reply, status, text) => reply.code(status).send(text),
    async serve(handlers) {
      const app = fastify().register(formbody).get('/', homeText);
      for (const [path, name] of Object.entries(ROUTES)) app.all(path, handlers[name]);
      app.setErrorHandler((error, _request, reply) => reply.code(500).send(error.message));
      await app.ready();
      return app.routing;
    },
  },
  'the web Request': {
    handlers: webHandlers,
    setCookie: (headers, line) => headers.append('set-cookie', line),
    answer: (_headers, status, text) => new Response(text, { status }),
    serve: (handlers) => async (incoming, outgoing) => {
      const { method, headers } = incoming;
      const request = new Request(`http://${headers.host}${incoming.url}`, { method, headers });
      const handler = handlers[ROUTES[new URL(request.url).pathname]];
      if (!handler) return outgoing.end(homeText(request));
      const response = await handler(request).catch(({ message }) => new Response(message, { status: 500 }));
      outgoing.writeHead(response.status, [...response.headers].flat()).end(await response.text());
    },
  },
};

async function mount(framework, { kind = 'signIn', client = {}, ...options } = {}) {
  [key, logged] = [stack.key, []];
  const broker = new BrokerClient({
    url: stack.broker.internalUrl,
    apiKey: () => key,
    retries: 0,
    ...client,
  });
  const handlers = framework.handlers(broker)[kind]({
    returnTo: `${origin}/finish`,
    userId: userOf,
    onSignIn: ({ userId }, _request, reply) => framework.setCookie(reply, `user=${userId}`),
    onSignOut: (_request, reply) => framework.setCookie(reply, 'user='),
    log: (error) => logged.push(error.code),
    ...options,
  });
  listener = await framework.serve(handlers);
}

async function atConsent(browser = new Browser(), url = `${origin}/start`) {
  const consent = await browser.open(url);
  expect(consent.url).toContain(stack.sandbox.url);
  return { browser, consent };
}

async function signedIn(user = uniqueName()) {
  const { browser, consent } = await atConsent();
  const page = await browser.answer(consent, { user });
  expect(page).toMatchObject({ url: `${origin}/`, text: `Home of osc:${user}` });
  return { browser, consent, user };
}

const hasBrokerSession = async (browser) =>
  (await browser.request(`${stack.url}/auth/session`)).status === 200;
const pageWith = (status, text) => ({ status, text: expect.stringContaining(text) });

describe.each(Object.entries(FRAMEWORKS))('with %s', (_name, framework) => {
  test('a sign-out ends both sessions, and an old copy of the cookie too', async () => {
    await mount(framework);
    const { browser } = await signedIn();
    const copy = new Map(browser.jarOf(stack.url));
    expect(await hasBrokerSession(browser)).toBe(true);
    expect(await browser.submit(`${origin}/sign-out`)).toMatchObject({ text: 'Home of nobody' });
    for (const [name, value] of copy) browser.jarOf(stack.url).set(name, value);
    expect(await hasBrokerSession(browser)).toBe(false);
  });

  test('a sign-out form that names another user asks first, and names the present one', async () => {
    await mount(framework);
    const { browser, user } = await signedIn();
    const question = await browser.submit(`${origin}/sign-out?osc_user=osc:earlier`);
    expect(question).toMatchObject(pageWith(200, `signed in as <strong>osc:${user}<`));
    const [, action] = /action="([^"]+)"/.exec(question.text);
    expect(action).toBe(`?osc_user=osc%3A${user}`);
    expect((await browser.submit(`${origin}/sign-out${action}`)).text).toBe('Home of nobody');
  });

  test('Deny says so, and Back then Allow signs in', async () => {
    await mount(framework);
    const { browser, consent } = await atConsent();
    expect(await browser.answer(consent, { decision: 'deny' })).toMatchObject(pageWith(403, 'not granted'));
    expect((await browser.answer(consent)).text).toBe('Home of osc:alice');
    expect(logged).toEqual([]);
  });

  test('a bad key shows before consent, and not as a 401', async () => {
    await mount(framework, { client: { apiKey: 'wrong' } });
    expect(await new Browser().open(`${origin}/start`)).toMatchObject(
      pageWith(502, 'did not accept its key'),
    );
    expect(logged).toEqual(['unauthorized']);
  });

  test("onFailure answers in place of the page, and a hook's own error is the framework's", async () => {
    await mount(framework, {
      onFailure: ({ status, code }, _request, reply) => framework.answer(reply, status, `Own ${code}`),
      onSignIn: () => Promise.reject(new Error('The store is down')),
    });
    const { browser, consent } = await atConsent();
    const denied = await browser.answer(consent, { decision: 'deny' });
    expect(denied).toMatchObject({ status: 403, text: 'Own access_denied' });
    expect(await browser.answer(consent)).toMatchObject(pageWith(500, 'The store is down'));
  });

  test('connecting takes a login, and stores the grant under it', async () => {
    const connected = [];
    await mount(framework, { kind: 'connect', onConnect: (connection) => connected.push(connection) });
    const [browser, userId] = [new Browser(), uniqueName()];
    expect(await browser.open(`${origin}/start`)).toMatchObject(pageWith(403, 'Log in first'));
    browser.jarOf(origin).set('user', userId);
    const consent = await browser.submit(`${origin}/start`);
    expect((await browser.answer(consent)).text).toBe(`Home of ${userId}`);
    expect(connected).toMatchObject([{ userId, workspace: 'alice-dev' }]);
    expect(await browser.answer(consent)).toMatchObject(pageWith(400, 'used or has expired'));
    expect((await browser.submit(`${origin}/sign-out`)).text).toBe('Home of nobody');
  });
});

describe('every outcome', () => {
  beforeEach(() => mount(FRAMEWORKS.Fastify));

  test('a second Allow, or a reload of the return page, leads on', async () => {
    const { browser, consent, user } = await signedIn();
    const again = await browser.answer(consent, { user });
    expect(again).toMatchObject(pageWith(400, 'used or has expired'));
    expect(await browser.open(again.url)).toMatchObject(pageWith(400, 'used or has expired'));
    expect((await browser.follow(again, 'Go to the application')).text).toBe(`Home of osc:${user}`);
  });

  test('without its cookie the return says so, and trying again works', async () => {
    const { browser, consent } = await atConsent();
    browser.jarOf(origin).clear();
    const page = await browser.answer(consent);
    expect(page).toMatchObject(pageWith(400, 'cookies are blocked'));
    expect((await browser.answer(await browser.follow(page, 'Try again'))).text).toBe('Home of osc:alice');
  });

  test('an outage gives 503 at each step, and the return can be tried again without a new consent', async () => {
    const { browser, consent } = await atConsent();
    await mount(FRAMEWORKS.Fastify, { client: { url: `http://127.0.0.1:${await reservePort()}` } });
    const returned = await browser.answer(consent);
    expect(returned).toMatchObject(pageWith(503, 'Briefly unavailable'));
    expect(await browser.open(`${origin}/start`)).toMatchObject(pageWith(503, 'Briefly unavailable'));
    browser.jarOf(origin).set('user', 'someone');
    expect(await browser.submit(`${origin}/sign-out`)).toMatchObject(pageWith(503, 'this application only'));
    expect(browser.jarOf(origin).has('user')).toBe(false);
    expect(logged).toEqual(['unreachable', 'unreachable', 'unreachable']);

    await mount(FRAMEWORKS.Fastify);
    expect((await browser.follow(returned, 'Try again')).text).toBe('Home of osc:alice');
  });

  test('an error in the address is passed on only if it is a known one', async () => {
    const page = await new Browser().open(`${origin}/finish?error=workspace_suspended`);
    expect(page).toMatchObject(pageWith(403, 'The workspace is suspended'));
    const broker = new BrokerClient({ url: stack.url, apiKey: stack.key });
    await expect(broker.finishConnect({ url: '/?error=Call-555-0100' }, 'u')).rejects.toMatchObject({
      code: 'flow_failed',
      reason: 'unknown',
      message: expect.not.stringContaining('555'),
    });
  });

  test('a key that ends during the consent is no 401 either', async () => {
    const { browser, consent } = await atConsent();
    key = 'revoked';
    expect(await browser.answer(consent)).toMatchObject(pageWith(502, 'did not accept its key'));
  });

  test('an application that is opened under another of its names still signs in', async () => {
    const { browser, consent } = await atConsent(new Browser(), `http://127.0.0.1:${port}/start`);
    expect((await browser.answer(consent)).text).toBe('Home of osc:alice');
  });

  test('a wrong setting is named before the consent', async () => {
    const begin = () => new Browser().open(`${origin}/finish?osc_start=1`);
    for (const kind of ['signIn', 'connect']) {
      await mount(FRAMEWORKS.Fastify, { kind, returnTo: 'http://localhost:1/finish', userId: () => 'u' });
      expect(await begin()).toMatchObject(pageWith(502, 'ORIGINS. Its origin is http://localhost:1.'));
      await mount(FRAMEWORKS.Fastify, { kind, client: { url: stack.url }, userId: () => 'u' });
      expect(await begin()).toMatchObject(pageWith(502, 'INTERNAL_PORT'));
      await expect(mount(FRAMEWORKS.Fastify, { kind, returnTo: '/finish' })).rejects.toThrow('absolute');
      await expect(mount(FRAMEWORKS.Fastify, { kind, userId: undefined })).rejects.toThrow('userId must be');
    }
  });
});

test("a failure's words and links stay text in the built-in page", () => {
  const markup = '"><script>';
  const { body } = failurePage({ status: 400, title: markup, detail: markup, code: markup }, markup, markup);
  expect(body).not.toContain('<script>');
  expect(body.split('&#34;&#62;&#60;script&#62;')).toHaveLength(7);
});

describe('a sign-out that the user did not ask for', () => {
  beforeEach(() => mount(FRAMEWORKS.Fastify));
  const linkFor = (fields) => stack.api().post('/v1/sign-out-links').send(fields);

  test("only asks, when it comes as a link or as another site's form", async () => {
    const { browser, user } = await signedIn();
    const url = `${origin}/sign-out`;
    for (const page of [await browser.open(url), await browser.submit(url, 'https://other.example')])
      expect(page).toMatchObject(pageWith(200, 'Sign out?'));
    expect([browser.jarOf(origin).get('user'), await hasBrokerSession(browser)]).toEqual([
      `osc:${user}`,
      true,
    ]);
  });

  test("only asks at the broker, with no proof, a made-up one or another user's", async () => {
    const { browser } = await signedIn();
    const others = await Promise.all([{ userId: 'osc:other' }, {}].map(linkFor));
    const bare = `${stack.url}/auth/signout`;
    for (const url of [bare, `${bare}?proof=abc`, ...others.map(({ body }) => body.url)])
      expect(await browser.open(url)).toMatchObject(pageWith(200, 'Sign out here too?'));
    expect(await hasBrokerSession(browser)).toBe(true);
  });

  test("only asks at the broker, once the user's own link has expired", async () => {
    const { browser, user } = await signedIn();
    const url = new URL((await linkFor({ userId: `osc:${user}` })).body.url);
    const keyring = new Keyring([Buffer.from(stack.env.ENCRYPTION_KEYS, 'base64')]);
    const claims = JSON.parse(
      keyring.open(Buffer.from(url.searchParams.get('proof'), 'base64url'), 'sign-out-link'),
    );
    const openWith = (until) => {
      const proof = keyring.seal(JSON.stringify({ ...claims, until }), 'sign-out-link');
      url.searchParams.set('proof', proof.toString('base64url'));
      return browser.open(url.href);
    };
    expect(await openWith(claims.until - 121_000)).toMatchObject(pageWith(200, 'Sign out here too?'));
    await openWith(claims.until);
    expect(await hasBrokerSession(browser)).toBe(false);
  });

  test('leads to no other origin', async () => {
    const elsewhere = 'https://other.example/';
    await linkFor({ returnTo: elsewhere }).expect(400);
    const url = new URL((await linkFor({ returnTo: origin })).body.url);
    url.searchParams.set('return_to', elsewhere);
    expect(await new Browser().request(url.href)).toMatchObject({ status: 400, next: undefined });
  });
});

describe('the synchronous calls', () => {
  test.each([
    ['the internal port', () => stack.broker.internalUrl],
    ['another host name', () => stack.url.replace('127.0.0.1', 'localhost')],
  ])('sign in with a publicUrl of %s', async (_name, publicUrl) => {
    const broker = new BrokerClient({
      url: stack.broker.internalUrl,
      publicUrl: publicUrl(),
      apiKey: stack.key,
    });
    const signIn = broker.signIn({ returnTo: `${origin}/finish` });
    const { url, cookie } = signIn.begin({ headers: {} });
    const { browser, consent } = await atConsent(new Browser(), url);
    const { next } = await browser.request(await consentAt(consent.url));
    expect(await signIn.finish({ url: next, headers: { cookie } })).toMatchObject({ userId: 'osc:alice' });
  });

  test('are told of a PUBLIC_URL that leads to the internal port, and of a path for a returnTo', async () => {
    const moved = await new Browser().open(`${stack.broker.internalUrl}/auth/signin?moved=1`);
    expect(moved).toMatchObject(pageWith(404, 'INTERNAL_PORT'));
    const broker = new BrokerClient({ url: stack.broker.internalUrl, apiKey: stack.key });
    await expect(broker.createConnectLink({ userId: 'u', returnTo: '/connected' })).rejects.toThrow(
      'is a path',
    );
    const page = await new Browser().open(broker.signInUrl({ returnTo: '/connected' }));
    expect(page).toMatchObject(pageWith(400, 'is a path'));
  });
});
