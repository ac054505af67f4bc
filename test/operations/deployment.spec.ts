import { connect } from 'node:net';
import supertest from 'supertest';
import { localServer } from '../support/local-server.js';
import { useStacks } from '../support/stack.js';
import { ticketIn, Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const startStack = useStacks();

test('PUBLIC_URL with a path sets the redirect URI, cookies and links, whether or not the proxy strips it', async () => {
  const stack = await startStack({ env: { PUBLIC_URL: 'https://example.com/broker/' } });
  for (const prefix of ['https://example.com/broker', 'https://example.com']) {
    const visitor = new Visitor((url) => url.replace(prefix, stack.broker.url));
    const callback = await visitor.consent(`${stack.url}/auth/signin`);
    expect(callback).toMatch(/^https:\/\/example\.com\/broker\/auth\/callback\?/);

    const { location, setCookies } = await visitor.visit(callback);
    expect(location).toBe('https://example.com/broker/');
    expect(setCookies[0]).toMatch(/^__Secure-.*; Path=\/broker; HttpOnly; Secure; SameSite=Lax$/);
    const { text } = await visitor.visit(location);
    const links = [...text.matchAll(/(?:href|action)="(\/[^"]*)"/g)].map(([, link]) => link);
    expect(links).toContain('/broker/auth/signout');
    expect(links.filter((link) => !link.startsWith('/broker/'))).toEqual([]);
  }
});

test('browser routes are limited per address, which only a trusted proxy may name', async () => {
  const stack = await startStack({ env: { PUBLIC_RATE_LIMIT: '3' } });
  const from = (address, path = '/') => supertest(stack.broker.url).get(path).set('x-forwarded-for', address);
  for (const address of ['192.0.2.1', '192.0.2.2', '192.0.2.3']) await from(address).expect(200);
  await from('192.0.2.4', '/auth/signin').expect(429).expect('retry-after', /^\d+$/);
  await from('192.0.2.4', '/healthz').expect(200);
  await stack.token('nobody').expect(404);

  await stack.restart({ TRUST_PROXY: '1' });
  for (const status of [200, 200, 200, 429]) await from('192.0.2.1').expect(status);
  await from('192.0.2.2').expect(200);
});

test('unknown addresses have a limit of their own, and are logged without the path', async () => {
  const stack = await startStack({ env: { PUBLIC_RATE_LIMIT: '2', LOG_LEVEL: 'info' } });
  const get = (path) => supertest(stack.broker.url).get(path).set('x-request-id', 'lost');
  for (const status of [404, 404, 429]) await get('/nowhere?code=hidden').expect(status);
  await get('/').expect(200);
  const logged = () => stack.broker.logs().filter(({ requestId }) => requestId === 'lost');
  await until(() => logged().length === 4);
  expect(logged().map(({ code }) => code)).toEqual(['not_found', 'not_found', 'rate_limited', undefined]);
  expect(JSON.stringify(logged())).not.toMatch(/nowhere|hidden/);
});

test('SIGN_IN_ENABLED=false leaves connect links as the only way in', async () => {
  const stack = await startStack({ env: { SIGN_IN_ENABLED: 'false' } });
  const visitor = new Visitor();
  expect((await visitor.visit(`${stack.url}/auth/signin`)).status).toBe(404);
  expect((await visitor.visit(stack.url)).text).not.toContain('/auth/signin');
  const { location } = await visitor.complete(await stack.link({ userId: 'u' }));
  await stack.redeem({ ticket: ticketIn(location), userId: 'u' }).expect(200);
});

test('HTTP_PROXY and NO_PROXY are honoured', async () => {
  const tunnels = [];
  const proxy = await localServer(() => ({ status: 405 }));
  const stack = await startStack({ env: { HTTP_PROXY: proxy.url } });
  stack.defer(proxy.close);
  proxy.server.on('connect', (request, socket) => {
    tunnels.push(request.url);
    const upstream = connect(stack.sandbox.port, '127.0.0.1', () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
    for (const end of [socket, upstream]) end.on('error', () => undefined);
    socket.pipe(upstream).pipe(socket);
  });
  await stack.signIn();
  expect(tunnels).toContain(`127.0.0.1:${stack.sandbox.port}`);

  // The proxy refuses this tunnel, so nothing leaves the machine.
  proxy.server.removeAllListeners('connect').on('connect', (request, socket) => {
    tunnels.push(request.url);
    socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
  });
  const secureIssuer = stack.sandbox.url.replace('http:', 'https:');
  const other = await stack.addReplica({
    HTTP_PROXY: undefined,
    HTTPS_PROXY: proxy.url,
    OSC_ISSUER: secureIssuer,
  });
  tunnels.length = 0;
  expect((await new Visitor().visit(`${other.url}/auth/signin`)).status).toBe(503);
  expect(tunnels).toContain(`127.0.0.1:${stack.sandbox.port}`);

  await stack.restart({ NO_PROXY: '127.0.0.1' });
  tunnels.length = 0;
  await stack.signIn();
  expect(tunnels).toEqual([]);
});

test('what has expired is swept, and nothing else', async () => {
  const stack = await startStack();
  await stack.signIn();
  await stack.link({ userId: 'u' });
  const tables = ['flows', 'sessions', 'connect_links'];
  for (const table of tables) await stack.sql(`UPDATE ${table} SET expires_at = now() - interval '1 hour'`);
  await stack.signIn();
  await stack.link({ userId: 'u' });

  await stack.restart();
  for (const table of tables)
    await until(async () => (await stack.sql(`SELECT 1 FROM ${table}`)).length === 1);
  expect(await stack.sql('SELECT 1 FROM connections')).toHaveLength(2);
});
