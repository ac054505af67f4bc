// Real programs under `osc-broker run`. None can leave this machine, even if it were to ignore the proxy: git and
// curl are sent to `localhost` or resolve every name to it, and the programs beside this file dial nothing else.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { ROOT, spawnCli } from '../support/broker-process.js';
import { Corp } from '../support/corp.js';
import { basic, caOf, connectThrough, tunnelTo } from '../support/forward.js';
import { localServer } from '../support/local-server.js';
import { privateCa } from '../support/private-ca.js';
import { fileFor } from '../support/providers-file.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const { WebSocket, WebSocketServer } = await importOnce('ws');

const PROGRAMS = join(ROOT, 'test/hosts/programs');
const BALANCE = 'https://money.svc.prod.osaas.io/mytokencount';
const SERVICE = 'eyevinn-test-adserver';
const CURL = ['curl', '-q', '-sS', '--resolve', '*:443:127.0.0.1'];
const NODE = [process.execPath, '-e'];

const corp = new Corp();
let unfinished, folder, hub, hubServer, registry, privateRoots, userId, grant, key;

/** A git host that, like GitHub, takes the token only as a password. Any other path echoes `Authorization`. */
async function serveGit(request, response) {
  const { method, headers, url } = request;
  const [path, query = ''] = url.split('?');
  if (path.endsWith('/unfinished')) return (unfinished = response).write('half');
  if (!path.includes('.git/')) return response.end(`${headers.authorization}\n`);
  if (headers.authorization !== basic('x-access-token', grant.accessToken))
    return response.writeHead(401).end();
  const env = {
    ...{ PATH: process.env.PATH, GIT_PROJECT_ROOT: folder, GIT_HTTP_EXPORT_ALL: '1', REMOTE_USER: userId },
    ...{
      REQUEST_METHOD: method,
      PATH_INFO: path,
      QUERY_STRING: query,
      CONTENT_TYPE: headers['content-type'],
    },
    ...{ HTTP_CONTENT_ENCODING: headers['content-encoding'], GIT_PROTOCOL: headers['git-protocol'] },
  };
  const backend = spawn('git', ['http-backend'], { env });
  request.pipe(backend.stdin);
  const output = await buffer(backend.stdout);
  const bodyAt = output.indexOf('\r\n\r\n') + 4;
  response.setHeader('content-type', /content-type: (\S+)/i.exec(output.toString('latin1', 0, bodyAt))[1]);
  response.end(output.subarray(bodyAt));
}

const stack = useStack({
  env: async (stack) => {
    const { caFile, tls } = privateCa(stack, 'DNS:localhost,IP:127.0.0.1');
    [folder, privateRoots] = [dirname(caFile), caFile];
    hubServer = createServer(tls, serveGit).listen(0, '127.0.0.1');
    await once(hubServer, 'listening');
    stack.defer(() => hubServer.close().closeAllConnections());
    hub = `https://localhost:${hubServer.address().port}`;
    registry = await localServer(() => ({ body: 'a package' }), tls);
    stack.defer(registry.close);
    const apiOrigins = [`${hub}/api`, hub.replace('localhost', '127.0.0.1')];
    return {
      ...(await corp.settings(stack, { preset: 'github', apiOrigins, gitOrigin: hub })),
      FORWARD_PROXY_PORT: 'any',
      FORWARD_PROXY_TUNNEL_HOSTS: new URL(registry.url).host,
      NODE_EXTRA_CA_CERTS: caFile,
    };
  },
});

beforeEach(async () => {
  userId = await stack.importUser(`user/${uniqueName()}`, 'dev');
  grant = await corp.importUser(userId);
  key = await stack.createKey({ name: uniqueName(), scopes: ['proxy'] });
});

function start(command, { flags = [], env = {}, ...options } = {}) {
  const settings = { BROKER_URL: stack.url, BROKER_API_KEY: key.key, HOME: folder, ...env };
  const args = ['run', '--user', userId, ...flags, '--', ...command];
  return spawnCli(args, settings, { checkout: ROOT, ...options });
}

async function run(command, options = {}) {
  const running = start(command, options);
  const code = await running.exited;
  return { code, stdout: running.stdout, stderr: running.stderr };
}

const liveKeys = async () => (await stack.api(key.key).get(userPath(userId, '/keys')).expect(200)).body.items;
const succeeded = (stdout) => ({ code: 0, stdout, stderr: '' });

describe('unmodified', () => {
  const urls = () => [BALANCE, `${hub}/api`, hub.replace('localhost', '127.0.0.1')];
  const replies = () => expect.stringMatching(`^{"remainingTokens":.*}(Bearer ${grant.accessToken}\n){2}$`);

  test('curl calls OSC, a name and an address as the user, and a registry under its own certificate', async () => {
    expect(await run([...CURL, ...urls()])).toEqual(succeeded(replies()));
    const env = { SSL_CERT_FILE: privateRoots };
    expect(await run([...CURL, registry.url], { env })).toEqual(succeeded('a package'));
    expect(registry.requests[0].headers).not.toHaveProperty('authorization');
  });

  test('Python does, with strict verification', async () => {
    expect(await run(['python3', join(PROGRAMS, 'get.py'), ...urls()])).toEqual(succeeded(replies()));
  });

  test('a Go program does', async () => {
    const env = {
      PATH: process.env.PATH,
      HOME: folder,
      GOPROXY: 'off',
      GOTOOLCHAIN: 'local',
      GO111MODULE: 'off',
    };
    await promisify(execFile)('go', ['build', '-o', join(folder, 'get'), join(PROGRAMS, 'get.go')], { env });
    expect(await run([join(folder, 'get'), BALANCE])).toEqual(
      succeeded(expect.stringContaining('remainingTokens')),
    );
  });

  test("Node does, with OSC's SDK, within the limits of its flags", async () => {
    const flags = ['--osc-services', SERVICE, '--instance-prefix', 'acme', '--max-instances', '1'];
    const create = (name) => run([process.execPath, join(PROGRAMS, 'osc.js'), SERVICE, name], { flags });
    expect(await create('acme1')).toMatchObject({ code: 0, stdout: 'acme1\n' });
    const refused = await create('other');
    expect(refused.code).toBe(1);
    expect(refused.stderr).toContain(
      `osc-broker: Refused (forbidden): POST api-${SERVICE}.auto.prod.osaas.io/`,
    );
  });

  test('git clones, and pushes more than it buffers', async () => {
    const git = (...args) => execFileSync('git', args, { cwd: folder, stdio: 'pipe' }).toString();
    git('init', '--bare', '--initial-branch=main', 'acme/site.git');
    const script = `git clone -q ${hub}/acme/site.git one && cd one && head -c 3000000 /dev/urandom > big && git add big &&
      git -c user.name=a -c user.email=a@example.com commit -qm big && git push -q origin HEAD:main &&
      git clone -q ${hub}/acme/site.git ../two && cmp big ../two/big`;
    expect(await run(['sh', '-c', script], { env: { GIT_CONFIG_NOSYSTEM: '1' } })).toMatchObject({ code: 0 });
    expect(git('-C', 'acme/site.git', 'log', '--format=%s')).toBe('big\n');
  });

  test('a reply that breaks off does not look whole to an HTTP/1.0 caller', async () => {
    const running = start([...CURL, '--http1.0', '--no-alpn', '--no-buffer', `${hub}/api/unfinished`]);
    await running.printed(/half/);
    unfinished.destroy();
    expect(await running.exited).toBe(56);
    expect(await run([...CURL, `${hub}/api`])).toMatchObject({ code: 0 });
  });

  test('a WebSocket passes with TLS on both sides', async () => {
    new WebSocketServer({ server: hubServer }).on('connection', (peer, { headers }) =>
      peer.send(headers.authorization),
    );
    const { socket } = await tunnelTo(stack.broker, hub, basic(userId, key.key));
    const client = new WebSocket(`${hub}/api`, { createConnection: () => socket });
    expect(String((await once(client, 'message'))[0])).toBe(`Bearer ${grant.accessToken}`);
    client.terminate();
  });
});

describe('the log names the cause when a program', () => {
  const logged = (cause) =>
    until(() => stack.broker.logs().some((line) => line.cause === cause && line.apiKey === key.name));

  test('does not trust the CA', async () => {
    expect((await run([...CURL, '--cacert', privateRoots, BALANCE])).code).toBe(60);
    await logged('untrusted_ca');
  });

  test('pins a certificate', async () => {
    expect((await run([...CURL, '--pinnedpubkey', `sha256//${'A'.repeat(43)}=`, BALANCE])).code).toBe(90);
    await logged('no_request');
  });

  test('is silent for ten seconds, and a connection without a login is closed as soon', async () => {
    const anonymous = connect(stack.broker.forwardPort, '127.0.0.1').resume();
    const { socket, closed } = await connectThrough(stack.broker, new URL(hub).host, basic(userId, key.key));
    socket.resume().write(Buffer.of(0x16));
    await Promise.all([closed, once(anonymous, 'close')]);
    await logged('slow_handshake');
  }, 25_000);
});

describe('run', () => {
  test('passes on input, arguments and the exit code, with a key that is named after the command and ends with it', async () => {
    const running = start(
      ['sh', '-c', 'echo "$0 $HTTPS_PROXY $SSL_CERT_FILE"; read code; exit $code', '--json'],
      { keepInput: true },
    );
    const [, proxyUrl, roots] = await running.printed(/^--json (\S+) (\S+)/);
    expect(await liveKeys()).toMatchObject([{ name: 'sh', scopes: ['proxy'] }]);
    expect(readFileSync(roots, 'utf8')).toContain(await caOf(stack.broker));
    expect(readFileSync(roots, 'utf8').match(/BEGIN CERT/g).length).toBeGreaterThan(50);
    running.child.stdin.end('7\n');
    expect(await running.exited).toBe(7);
    expect(
      (await connectThrough(stack.broker, new URL(hub).host, basic('', new URL(proxyUrl).password))).status,
    ).toBe(407);
    expect(existsSync(roots)).toBe(false);
  });

  test('passes on a signal, waits for the command, and still revokes the key', async () => {
    const handling = start(
      [...NODE, `process.on('SIGTERM', () => process.exit(3)); process.stdin.resume(); console.log('up')`],
      { keepInput: true },
    );
    const dying = start(['sh', '-c', 'echo up; exec cat'], { keepInput: true });
    await Promise.all([handling.printed(/up/), dying.printed(/up/)]);
    expect(await Promise.all([handling.stop('SIGTERM'), dying.stop('SIGHUP')])).toEqual([3, 129]);
    expect(await liveKeys()).toEqual([]);
  });

  test('outlives the reader of its notices, and still revokes the key', async () => {
    let heard = '';
    const relay = createTcpServer((socket) => {
      const broker = connect(stack.broker.port, '127.0.0.1').on('data', (chunk) => (heard += chunk));
      pipeline(socket, broker, socket, () => undefined);
    }).listen(0, '127.0.0.1');
    await once(relay, 'listening');
    stack.defer(() => relay.close());
    const running = start(
      ['sh', '-c', 'while read host; do "$@" https://$host/; done; exit 5', 'sh', ...CURL],
      {
        env: { BROKER_URL: `http://127.0.0.1:${relay.address().port}` },
        keepInput: true,
      },
    );
    running.child.stderr.destroy();
    // Node forgives the first failed write, so each refusal is to be told before the next is made.
    for (const host of ['first.test', 'second.test']) {
      running.child.stdin.write(`${host}\n`);
      await until(() => heard.includes(host));
    }
    running.child.stdin.end();
    expect([await running.exited, await liveKeys()]).toEqual([5, []]);
  });

  test('leaves the terminal to the command, which gets one Ctrl-C once', async () => {
    const inTerminal = `
import os, pty, sys
pid, terminal = pty.fork()
if pid == 0: os.execv(sys.argv[1], sys.argv[1:])
def until(text, seen=b''):
    while text not in seen: seen += os.read(terminal, 1000)
    return seen
until(b'tty true'); os.write(terminal, b'\\x03'); until(b'interrupted'); os.kill(pid, 15)
print(until(b'in all').decode()); os.waitpid(pid, 0)`;
    const counter = `let count = 0; process.stdin.resume();
      process.on('SIGINT', () => console.log('interrupted', !++count));
      process.on('SIGTERM', () => { console.log(count + ' in all'); process.exit(); });
      console.log('tty ' + process.stdin.isTTY)`;
    const command = [
      process.execPath,
      join(ROOT, 'dist/apps/broker/src/main.js'),
      'run',
      '--user',
      userId,
      '--',
      ...NODE,
      counter,
    ];
    const env = { PATH: process.env.PATH, BROKER_URL: stack.url, BROKER_API_KEY: key.key };
    expect((await promisify(execFile)('python3', ['-c', inTerminal, ...command], { env })).stdout).toContain(
      '1 in all',
    );
  });

  test("gives placeholders, and none of the broker's secrets or the real tokens under any name", async () => {
    const real = (name) => `real-value-of-${name}`;
    const names = [
      'OSC_ACCESS_TOKEN',
      'GH_TOKEN',
      'GITHUB_TOKEN',
      'ADMIN_KEY',
      'ENCRYPTION_KEYS_FILE',
      'DATABASE_URL',
      'HUB_SECRET',
    ];
    const env = {
      ...Object.fromEntries(names.map((name) => [name, real(name)])),
      PROVIDERS_FILE: fileFor(stack, 'providers.yaml', 'clientSecret: ${HUB_SECRET}'),
      ...{
        TF_VAR_pat: real('OSC_ACCESS_TOKEN'),
        COPY: `Bearer ${key.key}`,
        KEPT: 'yes',
        all_proxy: real('proxy'),
        https_proxy: `http://me:${real('login')}@127.0.0.1:2`,
        npm_config_proxy: `http://me:${real('login')}@127.0.0.1:2`,
        HTTP_PROXY_FILE: real('path'),
      },
      NO_PROXY: '*,.osaas.io,money.svc.prod.osaas.io:443,127.0.0.0/8,intranet.test',
    };
    const { stdout } = await run([...NODE, 'console.log(JSON.stringify(process.env))'], {
      env,
      flags: ['--workspace', 'dev'],
    });
    expect(stdout).not.toMatch(/real-value|obk_/);
    const given = JSON.parse(stdout);
    expect(given).toMatchObject({
      KEPT: 'yes',
      TF_VAR_pat: given.OSC_ACCESS_TOKEN,
      GH_TOKEN: expect.any(String),
    });
    expect(given).toMatchObject({ no_proxy: 'intranet.test', http_proxy: given.HTTPS_PROXY });
    const [, claims] = /^[\w-]+\.([\w-]+)\.[\w-]+$/.exec(given.OSC_ACCESS_TOKEN);
    const { tenantId, exp } = JSON.parse(Buffer.from(claims, 'base64url').toString());
    expect([tenantId, exp * 1000 > Date.now()]).toEqual(['dev', true]);
    const withoutLocalProvider = await stack.createKey({
      name: uniqueName(),
      scopes: ['proxy'],
      providers: ['osc'],
    });
    const BROKER_API_KEY_FILE = fileFor(stack, 'key', withoutLocalProvider.key);
    const exempt = await run(['sh', '-c', 'echo $NO_PROXY$BROKER_API_KEY_FILE'], {
      env: { BROKER_API_KEY: '', BROKER_API_KEY_FILE },
    });
    expect(exempt).toEqual(succeeded('localhost,127.0.0.1,::1\n'));
  });

  test("prints each refusal of its own command's, even one that the command swallows as it ends", async () => {
    key = await stack.createKey({ name: uniqueName(), scopes: ['proxy'], providers: ['osc'] });
    const quietly = [...CURL.with(2, '-s'), '-o', '/dev/null'];
    await run([...quietly, `${BALANCE}/earlier`]);
    const script = `"$@" '${BALANCE}?secret=1'; "$@" https://other.test/; true`;
    const { code, stderr } = await run(['sh', '-c', script, 'sh', ...quietly], {
      flags: ['--proxy-rules', 'GET a.test/**'],
    });
    expect([code, ...stderr.trim().split('\n').sort()]).toEqual([
      0,
      'osc-broker: Refused (destination_refused): CONNECT other.test/',
      'osc-broker: Refused (destination_refused): GET money.svc.prod.osaas.io/mytokencount',
    ]);
  });

  test("prints an approval's link, and the command goes on once the user has approved", async () => {
    const running = start([...CURL, BALANCE], { flags: ['--needs-approval', 'billing.read'] });
    await until(() => running.stderr.includes('decides at'));
    const manager = stack.api((await stack.createKey({ name: 'backend', scopes: ['access:manage'] })).key);
    const [{ id, url }] = (await manager.get(userPath(userId, '/approvals'))).body.items;
    await manager
      .post(userPath(userId, `/approvals/${id}`))
      .send({ decision: 'approve' })
      .expect(200);
    expect(await running.exited).toBe(0);
    expect([running.stdout, running.stderr.split(url).length]).toEqual([
      expect.stringContaining('remainingTokens'),
      2,
    ]);
  });

  test('says what is wrong, starts nothing and leaves no key', async () => {
    const off = await stack.addReplica({ FORWARD_PROXY_PORT: undefined });
    const hidden = await stack.addReplica({ FORWARD_PROXY_URL: 'http://127.0.0.1:2' });
    const cases = [
      [{ env: { BROKER_URL: hidden.url } }, 1, 'correct its FORWARD_PROXY_URL'],
      [{ env: { BROKER_API_KEY: '' } }, 1, 'BROKER_API_KEY is not set'],
      [{ env: { BROKER_API_KEY: 'wrong' } }, 1, 'unknown, revoked or expired'],
      [{ env: { BROKER_URL: 'localhost:3000' } }, 1, 'BROKER_URL must be'],
      [{ env: { BROKER_URL: 'http://127.0.0.1:2' } }, 1, 'cannot be reached'],
      [{ env: { BROKER_URL: stack.sandbox.url } }, 1, 'not as a broker does'],
      [{ env: { BROKER_URL: off.url } }, 3, 'set FORWARD_PROXY_PORT'],
      [{ flags: ['--max-instances', 'two'] }, 2, '--max-instances must be'],
      [{ flags: ['--osc-services', ''] }, 2, '--osc-services must'],
    ];
    for (const [options, code, message] of cases)
      expect(await run(['echo', 'started'], options)).toEqual({
        code,
        stdout: '',
        stderr: expect.stringContaining(message),
      });
    expect(await run(['no-such-program'])).toMatchObject({
      code: 127,
      stderr: expect.stringContaining('not found'),
    });
    expect(await liveKeys()).toEqual([]);
  });
});
