// Packs the client, installs it in an empty project, and uses it as its users would: by import, require and tsc.
import assert from 'node:assert/strict';
import { execFileSync, execSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from './staleness.js';

const NAME = 'osc-auth-broker-client';
const { dependencies, devDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const project = mkdtempSync(join(tmpdir(), 'osc-broker-client-'));

const npm = (command, cwd = project) =>
  execSync(`npm ${command} --loglevel=error`, {
    cwd,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
const node = (...args) =>
  execFileSync(process.execPath, args, { cwd: project, stdio: 'inherit', timeout: 120_000 });

function install(...packages) {
  npm(
    `install --prefer-offline --no-audit --no-fund --ignore-scripts ${packages.map((name) => `"${name}"`).join(' ')}`,
  );
}

/** Compiles `body` as ESM and as CommonJS, checking the package's declarations too, and runs both. */
function use(imports, body) {
  const source = `
    import assert from 'node:assert/strict';
    import { BrokerClient, BrokerError } from '${NAME}';
    import { McpConnector } from '${NAME}/mcp';
    ${imports}
    const token = { accessToken: 'pat', userId: 'a', workspace: 'w', expiresAt: null, expiresIn: null };
    globalThis.fetch = async () => Response.json(token);
    const broker = new BrokerClient({ url: 'http://127.0.0.1', apiKey: 'key' });
    const connector = new McpConnector(broker, { userId: () => 'a' });
    void (async () => { ${body} })();`;
  for (const file of ['use.mts', 'use.cts']) writeFileSync(join(project, file), source);
  const options = ['--strict', '--module', 'node16', '--target', 'es2022', '--types', 'node'];
  node(join(root, 'node_modules/typescript/bin/tsc'), ...options, 'use.mts', 'use.cts');
  node('use.mjs');
  node('--no-experimental-require-module', 'use.cjs');
}

try {
  const packed = npm(`pack --json --pack-destination "${project}"`, join(root, 'libs/client'));
  const [{ filename, files }] = Object.values({ ...JSON.parse(packed) });
  const outsideDist = files.map(({ path }) => path).filter((path) => !path.startsWith('dist/'));
  assert.deepEqual(outsideDist.sort(), ['LICENSE', 'README.md', 'package.json']);

  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  install(`./${filename}`);
  const installed = readdirSync(join(project, 'node_modules')).filter((name) => !name.startsWith('.'));
  assert.deepEqual(installed.sort(), [NAME, 'standardwebhooks']);

  install(`@types/node@${devDependencies['@types/node']}`);
  use(
    '',
    `assert.equal((await broker.getToken('a')).accessToken, 'pat');
    // @ts-expect-error The types are real ones.
    await assert.rejects(broker.getToken(42), BrokerError);
    await assert.rejects(broker.oscContext('a'), /npm install @osaas/);`,
  );
  console.log('Without its optional peers, the client works by import, require and tsc.');

  const versions = { ...dependencies, ...devDependencies };
  install(...['@osaas/client-core', '@modelcontextprotocol/sdk'].map((name) => `${name}@${versions[name]}`));
  use(
    `import { UrlElicitationRequiredError } from '@modelcontextprotocol/sdk/types.js';
    import { Context } from '@osaas/client-core';`,
    `const context: Context = await broker.oscContext('a');
    assert.ok(context instanceof Context);
    assert.equal(context.getPersonalAccessToken(), 'pat');
    // The SDK knows its error by class, so each build has to load the SDK's matching build.
    globalThis.fetch = async (_url, init) =>
      init?.body ? Response.json({ url: 'http://127.0.0.1/link' }) : Response.json({ code: 'not_connected', detail: '' }, { status: 404 });
    const server = {
      getClientCapabilities: () => ({ elicitation: { url: {} } }),
      createElicitationCompletionNotifier: () => async () => {},
    };
    await assert.rejects(connector.tool({ server }, () => 0)(), UrlElicitationRequiredError);`,
  );
  console.log('With them too.');
} finally {
  rmSync(project, { recursive: true, force: true });
}
