// Pastes the blocks of docs/start/tutorial.md into a shell, in order, with free ports in place of 3000 and 5173.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startSandbox } from '#sandbox';
import { ROOT } from '../support/broker-process.js';
import { Browser } from '../support/browse.js';
import { reservePort } from '../support/ports.js';
import { until } from '../support/wait.js';

const home = mkdtempSync(join(tmpdir(), 'osc-broker-tutorial-'));
const clone = join(home, 'osc-auth-broker');
const myApp = join(home, 'my-app');
const shells = [];
let sandbox;

/** A clone that borrows this checkout's install and build, which other tests are using and must not be redone. */
function makeClone() {
  // As root, the embedded Postgres runs as another user.
  chmodSync(home, 0o755);
  mkdirSync(join(clone, 'scripts'), { recursive: true });
  for (const path of ['tsconfig.json', 'libs/client'])
    cpSync(join(ROOT, path), join(clone, path), { recursive: true });
  for (const path of ['node_modules', 'dist']) symlinkSync(join(ROOT, path), join(clone, path));
  // The build has checked the client's types, and packing would spend most of its time checking them twice more.
  const config = JSON.parse(readFileSync(join(ROOT, 'libs/client/tsconfig.json'), 'utf8'));
  config.compilerOptions.noCheck = true;
  writeFileSync(join(clone, 'libs/client/tsconfig.json'), JSON.stringify(config));
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  delete manifest.scripts.prepare;
  writeFileSync(join(clone, 'package.json'), JSON.stringify(manifest));
  writeFileSync(join(clone, 'scripts/run.js'), `import '../${manifest.bin['osc-broker']}';`);
}

/** Puts a package's dependencies in place, so that `npm install` has nothing to ask the registry for. */
function supplyDependencies(folder) {
  const { dependencies = {} } = JSON.parse(readFileSync(join(ROOT, folder, 'package.json'), 'utf8'));
  for (const name of Object.keys(dependencies)) {
    cpSync(join(ROOT, 'node_modules', name), join(myApp, 'node_modules', name), { recursive: true });
    supplyDependencies(`node_modules/${name}`);
  }
}

function paste(cwd, commands, env = {}) {
  const child = spawn('bash', ['-ec', commands], {
    cwd,
    env: {
      PATH: process.env.PATH,
      HOME: home,
      npm_config_offline: 'true',
      npm_config_update_notifier: 'false',
      ...env,
    },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
  let output = '';
  let ended = false;
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));
  const closed = once(child, 'close').finally(() => (ended = true));
  const shell = {
    async finished() {
      const [code] = await closed;
      if (code !== 0) throw new Error(`${commands}\nended with ${code}:\n${output}`);
      return output;
    },
    async printed(pattern) {
      await until(() => ended || pattern.test(output), 60_000);
      expect(output).toMatch(pattern);
      return pattern.exec(output);
    },
    async pressCtrlC() {
      if (!ended) process.kill(-child.pid, 'SIGINT');
      await closed;
    },
  };
  shells.push(shell);
  return shell;
}

async function signIn(appUrl) {
  const browser = new Browser();
  const consent = await browser.open(appUrl);
  expect((await browser.answer(consent, { decision: 'deny' })).text).toContain('Access was not granted');
  const { text } = await browser.answer(consent);
  expect((await browser.answer(consent)).status).toBe(400);
  expect((await browser.submit(`${appUrl}sign-out`)).text).toContain('Allow');
  return text;
}

afterAll(async () => {
  await Promise.all(shells.map((shell) => shell.pressCtrlC()));
  await sandbox?.close();
  rmSync(home, { recursive: true, force: true });
});

test('the tutorial leads from a clone to an app that calls OSC', async () => {
  const ports = { 3000: String(await reservePort()), 5173: String(await reservePort()) };
  const page = readFileSync(join(ROOT, 'docs/start/tutorial.md'), 'utf8').replace(
    /\b(3000|5173)\b/g,
    (port) => ports[port],
  );
  const blocks = [...page.matchAll(/^```\w+\n([^]*?)^```$/gm)].map(([, block]) => block);
  const [startDemo, copyValues, install, code, startApp, curl, startBroker, switchApp, ...untried] = blocks;
  expect(untried).toEqual([]);
  const appUrl = `http://localhost:${ports[5173]}/`;
  const alice = {
    userId: 'osc:alice',
    workspace: 'alice-dev',
    balance: { remainingTokens: expect.any(Number) },
  };
  makeClone();
  supplyDependencies('libs/client');

  const demo = paste(clone, startDemo);
  const [, key] = await demo.printed(/Bearer (\S+)'/);
  const exports = copyValues.replace('PASTE_THE_KEY', key);
  await paste(clone, install).finished();
  writeFileSync(join(myApp, 'app.mjs'), code);

  const app = paste(myApp, exports + startApp);
  await app.printed(/Open http/);
  expect(JSON.parse(await signIn(appUrl))).toEqual(alice);
  await app.pressCtrlC();
  expect(await paste(myApp, exports + curl).finished()).toContain('"remainingTokens":');
  await demo.pressCtrlC();

  // The last step is meant for real OSC, so a second sandbox takes its place.
  sandbox = await startSandbox();
  const env = { PORT: ports[3000], OSC_ISSUER: sandbox.url, OSC_PLATFORM_URL: sandbox.url };
  await paste(clone, startBroker, env).printed(/Listening/);
  await paste(myApp, exports + switchApp, env).printed(/Open http/);
  expect(JSON.parse(await signIn(appUrl))).toEqual(alice);
});
