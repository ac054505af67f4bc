import 'reflect-metadata';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { createServer as createTlsServer } from 'node:tls';
import { leafCertificate } from '../../apps/broker/src/proxy/entrances/forward/certificates.js';
import { Corp } from '../support/corp.js';
import { basic, caOf, connectThrough, finish, startTls, tunnelTo } from '../support/forward.js';
import { localServer } from '../support/local-server.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { openCall, Upstream } from '../support/upstream.js';
import { until } from '../support/wait.js';

const { WebSocket, WebSocketServer } = await importOnce('ws');
const { Keyring } = await importOnce('#keyring');

const MONEY = 'https://money.svc.prod.osaas.io';
const MAX_PER_HOST = 10;
let gitHost;
const [corp, api, shared, registry] = [new Corp(), new Upstream(), new Upstream(), new Upstream()];
const stack = useStack({
  replicas: 2,
  env: async (stack) => {
    await Promise.all([api, shared, registry].map((each) => each.start(stack)));
    gitHost = await localServer(() => ({}));
    stack.defer(gitHost.close);
    const at = (...apiOrigins) => ({ tokenEndpoint: 'http://127.0.0.1:1/token', clientId: 'c', apiOrigins });
    const others = {
      twin: at(`http://${shared.host}`),
      narrow: at(`http://${shared.host}/narrow`),
      wide: at('https://*.wide.test', 'https://127.0.0.1:1'),
      tenants: { ...at('https://{tenant}.tenants.test'), params: { tenant: { pattern: '^[a-z]+$' } } },
      anywhere: { ...at('https://{host}'), params: { host: { pattern: '.+', default: 'usual.test' } } },
    };
    const fields = { apiOrigins: [`http://${api.host}`, `http://${shared.host}`], gitUser: 'x-access-token' };
    return {
      ...(await corp.settings(stack, { ...fields, gitOrigin: gitHost.url }, others)),
      FORWARD_PROXY_PORT: 'any',
      FORWARD_PROXY_TUNNEL_HOSTS: `${registry.host}, 127.0.0.1:2`,
      PROXY_MAX_CALLS_PER_HOST: String(MAX_PER_HOST),
    };
  },
});

let userId, grant, key, login;
const sockets = [];
const newKey = (limits = {}) => stack.createKey({ name: uniqueName(), scopes: ['proxy'], ...limits });
beforeEach(async () => {
  userId = uniqueName();
  [grant, key] = await Promise.all([corp.importUser(userId), newKey()]);
  login = basic(userId, key.key);
});
afterEach(() => {
  for (const socket of sockets.splice(0)) socket.destroy();
  for (const each of [api, shared, registry]) each.reset();
});

async function tunnel(url, as = login, { broker = stack.broker, ...tls } = {}) {
  const opened = await tunnelTo(broker, url, as, tls);
  sockets.push(opened.socket);
  return opened;
}

async function connectTo(authority, as = login, broker = stack.broker) {
  const opened = await connectThrough(broker, authority, as);
  sockets.push(opened.socket);
  return opened;
}

function plain(
  url,
  { as = login, method = 'GET', headers = {}, body = undefined, broker = stack.broker } = {},
) {
  const all = { ...(as && { 'proxy-authorization': as }), ...headers };
  return finish(openCall(`http://127.0.0.1:${broker.forwardPort}`, url, { method, headers: all }), body);
}

const logged = (cause, broker = stack.broker) =>
  until(() => broker.logs().find((line) => line.cause === cause && line.apiKey === key.name));

describe('a call', () => {
  test('in a tunnel, or in absolute form, has the token in place of both logins', async () => {
    const sent = {
      method: 'PUT',
      headers: { authorization: 'Bearer placeholder' },
      body: 'x'.repeat(100_000),
    };
    api.handle = async (request, response) =>
      response.setHeader('alt-svc', 'h3=":443"').end(String((await text(request)).length));
    const replies = [
      await (await tunnel(`http://${api.host}`)).call('/a%20b?c=/../d', sent),
      await plain(`http://${api.host}/a%20b?c=/../d`, sent),
    ];
    expect(replies.map(({ text, headers }) => [text, headers['alt-svc']])).toEqual(
      Array(2).fill(['100000', undefined]),
    );
    const expected = { url: '/a%20b?c=/../d', headers: { authorization: `Bearer ${grant.accessToken}` } };
    expect(api.requests).toMatchObject([expected, expected]);
    expect(api.requests.flatMap(({ rawHeaders }) => rawHeaders).join()).not.toMatch(
      /proxy-auth|placeholder/i,
    );
  });

  test('to OSC has its TLS ended at the broker, on any replica, and many share a tunnel', async () => {
    await stack.importUser(userId);
    const ca = await caOf(stack.broker);
    for (const broker of stack.brokers) {
      const { call, socket } = await tunnel(MONEY, login, { broker, ca, ALPNProtocols: ['h2', 'http/1.1'] });
      expect(socket.alpnProtocol).toBe('http/1.1');
      expect((await call('/mytokencount')).json).toHaveProperty('remainingTokens');
      expect((await call('/elsewhere')).error).toBe('destination_refused');
      expect(
        (await call(`${MONEY}:443/mytenantplan`, { headers: { host: 'MONEY.svc.prod.osaas.io:443' } }))
          .status,
      ).toBe(200);
    }
  });

  test("gives an instance its own login, but never a placeholder or the broker's key", async () => {
    await stack.importUser(userId);
    const { call } = await tunnel(
      `https://${userId}-dev-welcome.eyevinn-test-adserver.auto.sandbox.osaas.io`,
    );
    const seen = async (authorization) => (await call('/', { headers: { authorization } })).json;
    expect(await seen(basic('admin', 'pw'))).toMatchObject({ authorization: basic('admin', 'pw') });
    for (const secret of [key.key, 'osc-broker-placeholder.x'])
      for (const header of [`Bearer ${secret}`, basic('u', secret)])
        expect(await seen(header)).toEqual({ instance: 'welcome', method: 'GET', path: '/', bytes: 0 });
  });

  test('may be a WebSocket', async () => {
    const server = new WebSocketServer({ server: api.server });
    server.on('connection', (peer, { headers }) =>
      peer.on('message', (data) => peer.send(`${data} ${headers.authorization}`)),
    );
    const { socket } = await tunnel(`http://${api.host}`);
    const client = new WebSocket(`ws://${api.host}/live`, { createConnection: () => socket });
    await once(client, 'open');
    client.send('hello');
    expect(String((await once(client, 'message'))[0])).toBe(`hello Bearer ${grant.accessToken}`);
    client.terminate();
    server.close();
  });

  test("on git's routes has the token as a password, and at gitOrigin reaches no others", async () => {
    const paths = ['/o/r.git/info/refs?service=git-upload-pack', '/o/r/git-receive-pack', '/o/r/info/refs'];
    for (const path of paths) await plain(`http://${api.host}${path}`);
    const asGit = basic('x-access-token', grant.accessToken);
    expect(api.requests.map(({ headers }) => headers.authorization)).toEqual([
      asGit,
      asGit,
      `Bearer ${grant.accessToken}`,
    ]);
    expect((await plain(gitHost.url + paths[0])).status).toBe(200);
    for (const path of [paths[2], '/settings/tokens', `/settings?${paths[1]}`, '/o/r/git-upload-pack/x'])
      expect((await plain(gitHost.url + path)).error).toBe('destination_refused');
    expect(gitHost.requests).toMatchObject([{ headers: { authorization: asGit } }]);
  });
});

describe('the caller', () => {
  test('without a good login gets a challenge, and an ended key is audited', async () => {
    const ended = await newKey();
    await stack.admin().delete(`/v1/api-keys/${ended.id}`).expect(204);
    const bad = [
      null,
      `Bearer ${key.key}`,
      basic(userId, ''),
      basic(userId, 'wrong'),
      basic(userId, ended.key),
    ];
    const nameless = ['', '%zz', '%1Fapp%1Fu'].map((name) => basic(name, key.key));
    for (const as of [...bad, ...nameless])
      for (const reply of [await connectTo(api.host, as), await plain(`http://${api.host}/`, { as })])
        expect([as, reply.status, reply.headers['proxy-authenticate']]).toEqual([
          as,
          407,
          expect.stringMatching(/^Basic realm=/),
        ]);
    await until(async () => (await stack.events({ type: 'api_key.refused', apiKey: ended.id })).length > 0);
    expect(api.requests).toEqual([]);
  });

  test('names its user encoded or not, unless it is bound to one', async () => {
    const other = await corp.importUser(`osc:å ${userId}`);
    const minted = await stack
      .api(key.key)
      .post(userPath(userId, '/keys'))
      .send({ scopes: ['proxy'] });
    const names = [encodeURIComponent(`osc:å ${userId}`), `osc:å ${userId}`];
    for (const as of [...names.map((name) => basic(name, key.key)), basic(names[0], minted.body.key)])
      await plain(`http://${api.host}/`, { as });
    expect(api.requests.map(({ headers }) => headers.authorization.slice(7))).toEqual(
      [other, other, grant].map(({ accessToken }) => accessToken),
    );
  });

  test('needs the scope proxy', async () => {
    for (const host of [api.host, registry.host])
      expect((await connectTo(host, basic(userId, stack.key))).error).toBe('forbidden');
  });

  test('is checked for each request, and loses its tunnel with its key', async () => {
    const { call, closed } = await tunnel(`http://${api.host}`);
    expect((await call('/')).status).toBe(200);
    await stack.admin().delete(`/v1/api-keys/${key.id}`).expect(204);
    expect(await call('/')).toMatchObject({ status: 401, error: 'unauthorized' });
    await closed;
  });
});

describe('the destination', () => {
  test("is one of the key's providers', at its own scheme and port, or is refused", async () => {
    const hosts = [
      'other.test:443',
      'osaas.io.other.test:443',
      'money.svc.prod.osaas.io:22',
      'a.b.wide.test:443',
    ];
    for (const host of [...hosts, `127.0.0.1:${stack.broker.port}`])
      expect([host, (await connectTo(host)).error]).toEqual([host, 'destination_refused']);
    for (const url of [
      'http://money.svc.prod.osaas.io/mytokencount',
      `https://${api.host}/`,
      `${stack.url}/healthz`,
    ])
      expect([url, (await plain(url)).error]).toEqual([url, 'destination_refused']);
    expect(
      (await connectTo(api.host, basic(userId, (await newKey({ providers: ['osc'] })).key))).status,
    ).toBe(403);
    for (const host of ['a@b:443', 'a.test:99999']) expect((await connectTo(host)).status).toBe(400);
    expect((await plain(`http://${api.host}/a/../b`)).error).toBe('invalid_request');
    expect((await plain(`http://${api.host}/`, { method: 'PROPFIND' })).json.detail).toMatch(
      /method must be/,
    );
    expect(api.requests).toEqual([]);
  });

  test("is the CONNECT line's, whatever a request in the tunnel says", async () => {
    const { call, socket } = await tunnel(`http://${api.host}`);
    expect((await call('/', { headers: { host: shared.host } })).error).toBe('destination_refused');
    expect((await call(`http://${shared.host}/`)).error).toBe('destination_refused');
    socket.write(`CONNECT ${shared.host} HTTP/1.1\r\n\r\n`);
    expect(await text(socket)).toMatch(/^HTTP\/1.1 400.*inside another/s);
    expect([...api.requests, ...shared.requests]).toEqual([]);
  });

  test("is never the broker's own routes, and the other listeners have none of this one's", async () => {
    const headers = { authorization: `Bearer ${stack.env.ADMIN_KEY}` };
    expect((await plain('/v1/api-keys', { headers })).json.detail).toMatch(/FORWARD_PROXY_PORT/);
    expect((await (await tunnel(`http://${api.host}`)).call('/ca.pem')).text).toBe('ok');
    for (const path of ['/forward', '/ca.pem'])
      await stack.api().get(path).set('proxy-authorization', login).expect(404);
  });

  test('among several providers is the one that the user has connected there', async () => {
    const connectAt = (name) =>
      stack
        .api()
        .put(userPath(userId, `/connections/${name}`))
        .send({ accessToken: name, refreshToken: 'r', expiresAt: '2040-01-01T00:00:00Z' })
        .expect(200);
    const url = `http://${shared.host}/`;
    await connectAt('narrow');
    await plain(url);
    await connectAt('twin');
    expect(await plain(url)).toMatchObject({ status: 409, json: { providers: ['corp', 'twin'] } });
    await plain(url, { as: basic(userId, (await newKey({ providers: ['twin', 'osc'] })).key) });
    await stack.api().delete(userPath(userId, '/connections/corp')).expect(204);
    await plain(url);
    expect(shared.requests.map(({ headers }) => headers.authorization.slice(7))).toEqual([
      grant.accessToken,
      'twin',
      'twin',
    ]);
    expect((await plain(url, { as: basic('nobody', key.key) })).error).toBe('not_connected');
  });
});

describe('a host that is tunnelled unread', () => {
  test('gets the bytes as they are, and plain requests without a credential', async () => {
    const headers = { authorization: 'Bearer its-own' };
    await (await tunnel(`http://${registry.host}`)).call('/a/../b', { method: 'PROPFIND', headers });
    expect((await plain(`http://${registry.host}/c`, { method: 'POST', body: 'd', headers })).text).toBe(
      'ok',
    );
    expect(
      registry.requests.map(({ url, headers, body }) => [url, headers.authorization, String(body)]),
    ).toEqual([
      ['/a/../b', 'Bearer its-own', ''],
      ['/c', undefined, 'd'],
    ]);
    expect((await connectTo('127.0.0.1:2')).error).toBe('upstream_unreachable');
  });

  test("is reached through the broker's own outbound proxy, if it has one", async () => {
    const outbound = await localServer(() => ({}));
    stack.defer(outbound.close);
    const asked = [];
    outbound.server.on('connect', ({ url, headers }, socket) => {
      asked.push([url, headers['proxy-authorization']]);
      socket
        .on('error', () => undefined)
        .end(asked.length > 1 ? 'HTTP/1.1 403 No\r\n\r\n' : 'HTTP/1.1 200 OK\r\n\r\nhello');
    });
    const broker = await stack.addReplica({ HTTPS_PROXY: outbound.url.replace('//', '//me:p%40ss@') });
    stack.brokers.pop();
    expect(await text((await connectTo(registry.host, login, broker)).socket)).toBe('hello');
    expect((await connectTo(registry.host, login, broker)).error).toBe('upstream_unreachable');
    expect(asked).toEqual(Array(2).fill([registry.host, basic('me', 'p@ss')]));
    await broker.discard();
  });

  test('is cut off when the key ends', async () => {
    const { socket, closed, call } = await tunnel(`http://${registry.host}`);
    registry.server.keepAliveTimeout = 0;
    await call('/');
    await stack.admin().delete(`/v1/api-keys/${key.id}`).expect(204);
    socket.resume();
    await closed;
  });
});

describe('a caller that does not wait for an answer', () => {
  const head = (line, host = api.host) =>
    `${line} HTTP/1.1\r\nHost: ${host}\r\nProxy-Authorization: ${login}\r\n\r\n`;
  function send(bytes) {
    sockets.push(connect(stack.broker.forwardPort, '127.0.0.1').on('error', () => undefined));
    sockets.at(-1).write(bytes);
    return sockets.at(-1);
  }

  test('may send its first request with the CONNECT', async () => {
    for (const { host } of [api, registry]) {
      const request = `GET /early HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`;
      expect(await text(send(head(`CONNECT ${host}`) + request))).toMatch(
        /^HTTP\/1.1 200 Conn.*\r\n\r\nok$/s,
      );
    }
  });

  test('loses a connection whose CONNECT comes before an earlier reply, and harms nobody else', async () => {
    const socket = send(head(`GET http://${api.host}/`) + head(`CONNECT ${api.host}`)).resume();
    await until(() => socket.closed);
    expect((await plain(`http://${api.host}/`)).text).toBe('ok');
    expect(stack.broker.stderr).toBe('');
  });
});

describe('limits', () => {
  test("idle tunnels fill a host's limit, for their own caller alone, until they close", async () => {
    const open = async (as = login) => (await connectTo('full.wide.test:443', as)).status;
    for (let count = 0; count < MAX_PER_HOST; count++) expect(await open()).toBe(200);
    expect(await open()).toBe(503);
    expect(await open(basic(userId, (await newKey()).key))).toBe(200);
    sockets[0].destroy();
    await until(async () => (await open()) === 200);
    expect(stack.broker.stdout).not.toContain('slow_handshake');
  });

  test('a caller that names ever new hosts is refused, and still reaches the known ones', async () => {
    const open = async (number) => {
      const { status, socket } = await connectTo(`host${number}.wide.test:443`);
      socket.destroy();
      return status;
    };
    let count = 0;
    while (count < 1000 && (await open(count)) === 200) count++;
    expect([count >= 300, count < 1000, await open(0)]).toEqual([true, true, 200]);
  });

  test('headers that are too large are refused as such', async () => {
    const { call } = await tunnel(MONEY);
    expect((await call('/', { headers: { large: 'x'.repeat(20_000) } })).status).toBe(431);
  });

  test('an idle tunnel is closed, used or not, and a stop waits for none', async () => {
    const broker = await stack.addReplica({ PROXY_IDLE_TIMEOUT_MS: '500' });
    stack.brokers.pop();
    const [unused, used, unread] = await Promise.all(
      [MONEY, `http://${api.host}`, `http://${registry.host}`].map((url) => tunnel(url, login, { broker })),
    );
    await used.call('/');
    await Promise.all([unused, used, unread].map(({ socket, closed }) => socket.resume() && closed));
    const silent = await connectTo('a.wide.test:443', login, broker);
    await broker.finish();
    await silent.socket.resume().closed;
    expect(broker.stdout).not.toContain('slow_handshake');
  });
});

describe('a program that cannot use the tunnel fails at once, and the log says why:', () => {
  test('it does not trust the CA', async () => {
    await expect(tunnel(MONEY, login, { ca: undefined })).rejects.toThrow(/unable to verify/);
    expect(await logged('no_request')).toMatchObject({ level: 'warn', host: 'money.svc.prod.osaas.io' });
  });

  test('it speaks another protocol, with TLS or without', async () => {
    await expect(tunnel(MONEY, login, { ALPNProtocols: ['h2'] })).rejects.toThrow();
    for (const socket of [(await tunnel(MONEY)).socket, (await connectTo(api.host)).socket]) {
      socket.write('SSH-2.0-OpenSSH_9.2\r\n');
      expect(await text(socket)).toMatch(/^HTTP\/1.1 400/);
    }
    await until(() => stack.broker.logs().filter(({ cause }) => cause === 'not_http').length === 3);
  });

  test('it begins TLS with a provider that has none', async () => {
    await expect(tunnel(`https://${api.host}`)).rejects.toThrow();
    await logged('not_tls');
  });
});

describe('the CA', () => {
  async function signer() {
    const [{ id, private_key: sealed }] = await stack.sql('SELECT * FROM certificate_authority');
    const keyring = new Keyring([Buffer.from(stack.env.ENCRYPTION_KEYS, 'base64')]);
    return { id, privateKey: keyring.open(sealed, `certificate_authority.private_key\0${id}`) };
  }

  /** What a client that trusts `ca` makes of a certificate that a thief of its key has signed. */
  async function verdictOn(hostname, ca) {
    const stolen = await signer();
    const cert = await leafCertificate(stolen, hostname, stolen.privateKey);
    const server = createTlsServer({ cert, key: stolen.privateKey }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const socket = connect(server.address().port, '127.0.0.1');
    const verdict = await startTls(socket, hostname, { ca }).then(
      () => 'trusted',
      ({ message }) => message,
    );
    socket.destroy();
    server.close();
    return verdict;
  }

  test("is the same on every replica, and even its key signs for none but the providers' hosts", async () => {
    const [ca, other] = await Promise.all(stack.brokers.map(caOf));
    expect(other).toBe(ca);
    for (const name of ['a.b.osaas.io', 'a.wide.test', 'acme.tenants.test', 'usual.test', '127.0.0.1'])
      expect([name, await verdictOn(name, ca)]).toEqual([name, 'trusted']);
    for (const name of ['bank.test', 'notosaas.io', 'test', '127.0.0.2', '::1'])
      expect([name, await verdictOn(name, ca)]).toEqual([name, 'permitted subtree violation']);
  });

  test('signs leaves that last a day, also for an address', async () => {
    for (const url of ['https://acme.tenants.test', 'https://127.0.0.1:1']) {
      const { valid_from: from, valid_to: to } = (await tunnel(url)).socket.getPeerCertificate();
      expect(Math.round((Date.parse(to) - Date.parse(from)) / 3600_000)).toBe(25);
    }
  });

  test('is issued anew with the same key when the hosts change, and gets another key by a command', async () => {
    const first = await caOf(stack.broker);
    const broker = await stack.addReplica({ PROVIDERS_FILE: undefined });
    const second = await caOf(broker);
    expect(new X509Certificate(second).checkPrivateKey(createPrivateKey((await signer()).privateKey))).toBe(
      true,
    );
    expect(await verdictOn('a.wide.test', second)).toBe('permitted subtree violation');
    expect(await verdictOn('127.0.0.1', second)).toBe('excluded subtree violation');
    await tunnel(MONEY, login, { broker, ca: first });
    await until(async () => (await caOf(stack.broker)) === second);

    expect((await stack.cli(['replace-ca'])).code).toBe(0);
    for (const each of stack.brokers) {
      await until(async () => (await caOf(each)) !== second);
      await tunnel(MONEY, login, { broker: each });
      await expect(tunnel(MONEY, login, { broker: each, ca: second })).rejects.toThrow();
    }
    expect(await stack.events({ type: 'ca.replaced' })).toHaveLength(1);
  });
});
