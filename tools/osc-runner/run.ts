// Deploys the working tree twice, the way OSC's runner does: first with an install, and then from a new clone with
// node_modules restored from its cache. Every step runs unprivileged.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generateAdminKey, generateEncryptionKey } from '#config';
import { startSandbox } from '#sandbox';
import { ROOT } from '../../test/support/broker-process.js';
import { createDatabase } from '../../test/support/database.js';
import { reservePort } from '../../test/support/ports.js';
import { Visitor } from '../../test/support/visitor.js';
import { until } from '../../test/support/wait.js';
import { startScratchPostgres } from '../scratch-postgres.js';

const APP_URL = 'https://broker.apps.example';
const account = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : undefined;
const home = mkdtempSync(join(tmpdir(), 'osc-broker-runner-'));
const [app, cache] = [join(home, 'app'), join(home, 'cached-node_modules')];
const printed = (command: string, ...args: string[]) =>
  execFileSync(command, args, { cwd: ROOT, encoding: 'utf8' }).trim();

const postgres = await startScratchPostgres({ fsync: 'off' });
const sandbox = await startSandbox();
const port = await reservePort();
// Not 127.0.0.1, so that only a broker that listens on every address answers.
const address = `http://127.0.0.2:${port}`;
const env = {
  // How this machine reaches its registry.
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => /^(\w+_proxy|NODE_EXTRA_CA_CERTS)$/i.test(name)),
  ),
  npm_config_registry: printed('npm', 'config', 'get', 'registry'),
  // Without the folders that `npm run` adds, which would lend the clone this checkout's tools.
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.startsWith(ROOT))
    .join(':'),
  HOME: home,
  // What the runner sets.
  NODE_ENV: 'production',
  PORT: String(port),
  APP_URL,
  // The parameter store of docs/operating/deploying.md#on-osc.
  HOST: '0.0.0.0',
  TRUST_PROXY: '1',
  DATABASE_URL: await createDatabase({ migrated: false }),
  ENCRYPTION_KEYS: generateEncryptionKey(),
  ADMIN_KEY: generateAdminKey(),
  OSC_ISSUER: sandbox.url,
};

function launch(command: string, args: string[], more = {}) {
  console.log(`$ ${command} ${args.join(' ')}`);
  const child = spawn(command, args, {
    cwd: app,
    env: { ...env, ...more },
    stdio: ['ignore', 'pipe', 'pipe'],
    ...account,
  });
  // 'close' waits for the broker too, which inherits the pipes.
  const run = { child, output: '', closed: once(child, 'close') };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (run.output += data));
  return run;
}

async function step(command: string, ...args: string[]) {
  const run = launch(command, args);
  assert.equal((await run.closed)[0], 0, run.output);
  return run.output;
}

/** Uncommitted changes included. As in a real clone, every file is newer than the cache. */
function clone() {
  rmSync(app, { recursive: true, force: true });
  mkdirSync(app);
  for (const file of printed('git', 'ls-files', '--cached', '--others', '--exclude-standard').split('\n'))
    if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(app, file));
  if (account) execFileSync('chown', ['-R', `${account.uid}:${account.gid}`, home]);
}

async function whileServing(use: () => Promise<void>) {
  const stamps = () =>
    ['node_modules/.package-lock.json', 'dist/.built'].map((file) => statSync(join(app, file)).ctimeMs);
  const before = stamps();
  // An install at start would find neither a registry nor a cache.
  const run = launch('npm', ['start'], {
    npm_config_offline: 'true',
    npm_config_cache: join(home, 'no-cache'),
  });
  try {
    await until(() => run.child.exitCode !== null || run.output.includes('Listening'), 120_000);
    assert.match(run.output, /Listening/);
    assert.deepEqual(stamps(), before, 'npm start installed or built again.');
    assert.equal((await fetch(`${address}/readyz`)).status, 200);
    await use();
  } finally {
    run.child.kill('SIGTERM');
    await run.closed;
  }
  assert.match(run.output, /"Stopped\."/, 'A SIGTERM to npm did not stop the broker in good order.');
}

async function api(key: string, path: string, body?: object) {
  const headers = { authorization: `Bearer ${key}`, 'content-type': 'application/json' };
  const response = await fetch(address + path, {
    headers,
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
  });
  assert(response.ok, `${path} answered ${response.status}.`);
  return response.json();
}

try {
  clone();
  const lockfile = () => readFileSync(join(app, 'package-lock.json'), 'utf8');
  const locked = Object.keys(JSON.parse(lockfile()).packages);
  // This builds too, so the runner's own build is left to the second round, where it is the only one.
  assert.doesNotMatch(
    await step('npm', 'install', '--include=dev', '--no-audit', '--engine-strict'),
    /EBADENGINE/,
  );
  assert.deepEqual(
    Object.keys(JSON.parse(lockfile()).packages),
    locked,
    'The install departed from the lockfile.',
  );
  await step('cp', '-a', 'node_modules', cache);
  let key: string;
  await whileServing(async () => {
    const visitor = new Visitor((url) => url.replace(APP_URL, address));
    assert.equal((await visitor.complete(`${APP_URL}/auth/signin`)).location, `${APP_URL}/`);
    ({ key } = await api(env.ADMIN_KEY, '/v1/api-keys', { name: 'backend', scopes: ['tokens:read'] }));
  });

  clone();
  await step('cp', '-a', cache, 'node_modules');
  await step('npm', 'run', 'build');
  await whileServing(async () => assert((await api(key, '/v1/users/osc:alice/token')).accessToken));
  assert(!existsSync(join(app, '.data')), 'The broker kept something on a disk that does not last.');
  console.log(`The runner's sequence works on Node ${process.versions.node}.`);
} finally {
  await sandbox.close();
  await postgres.stop();
  rmSync(home, { recursive: true, force: true });
}
