import { mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT, runCli } from '../support/broker-process.js';
import { reservePort } from '../support/ports.js';
import { userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const stack = useStack();
const json = async (...args) => JSON.parse((await stack.cli([...args, '--json'])).stdout);

test('--version works, and a mistake in usage exits with 2', async () => {
  expect(await runCli(['--version'], {}, { checkout: ROOT })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/),
  });
  expect(await runCli(['api-keys', 'create', 'name'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--scopes'),
  });
});

test('with --json a mistake in usage is JSON too, and an unreachable database exits with 5', async () => {
  const mistake = await runCli(['connections', 'show', '--json']);
  expect([mistake.code, JSON.parse(mistake.stderr).code]).toEqual([2, 'usage']);
  const DATABASE_URL = `postgresql://u:p@127.0.0.1:${await reservePort()}/db`;
  const outage = await stack.cli(['token', 'u', '--json'], { DATABASE_URL });
  expect([outage.code, JSON.parse(outage.stderr).code]).toEqual([5, 'storage_unavailable']);
});

test.each([
  [
    ['api-keys', 'create', '', '--scopes', 'admin', '--expires-at', 'soon'],
    /^<name> must .* --expires-at must /,
  ],
  [
    ['api-keys', 'create', 'old', '--scopes', 'admin', '--expires-at', '2001-01-01'],
    /^--expires-at must be in the future/,
  ],
  [['token', ''], /^<user> must /],
])('a refusal of %j names what was typed', async (args, refusal) => {
  expect(await stack.cli(args)).toMatchObject({ code: 2, stderr: expect.stringMatching(refusal) });
});

test.each([
  ['--instance-server', 'minio-minio=localhost:9000', /^--instance-server minio-minio: must be http/],
  ['--public-url', 'localhost', /^--public-url must be/],
])('the sandbox refuses %s %s by name', async (flag, value, refusal) => {
  expect((await stack.cli(['sandbox', flag, value])).stderr).toMatch(refusal);
});

test('init writes fresh secrets, and never over old ones', async () => {
  const cwd = mkdtempSync(join(tmpdir(), 'osc-broker-init-'));
  stack.defer(() => rmSync(cwd, { recursive: true }));
  expect((await runCli(['init'], {}, { cwd })).code).toBe(0);
  const written = readFileSync(join(cwd, '.env'), 'utf8');
  expect(written).toMatch(/^ENCRYPTION_KEYS=\S{44}\nADMIN_KEY=\w{64}$/m);
  expect(statSync(join(cwd, '.env')).mode & 0o777).toBe(0o600);
  expect((await runCli(['init'], {}, { cwd })).code).toBe(1);
  expect(readFileSync(join(cwd, '.env'), 'utf8')).toBe(written);
});

test('API keys are created, listed and revoked', async () => {
  const path = userPath(await stack.importUser(), '/token');
  const key = (
    await stack.cli(['api-keys', 'create', 'encoder', '--scopes', 'tokens:read,metrics:read'])
  ).stdout.trim();
  await stack.api(key).get(path).expect(200);
  const { id } = (await json('api-keys', 'list')).items.find(({ name }) => name === 'encoder');
  expect((await stack.cli(['api-keys', 'revoke', id])).code).toBe(0);
  await until(async () => (await stack.api(key).get(path)).status === 401);
});

test('a connection is listed, refreshed, read, shown and disconnected', async () => {
  const { user, userId } = await stack.signIn();
  expect((await stack.cli(['connections', 'list', '--search', user])).stdout).toMatch(
    new RegExp(`^USER.*\\n${userId} +osc +${user}-dev +active`),
  );
  expect(await json('connections', 'refresh', userId)).toMatchObject({ status: 'active', lastError: null });
  expect(stack.sandbox.grants().find((grant) => grant.userId === user).refreshes).toBe(1);
  expect((await stack.cli(['token', userId], {}, { checkout: ROOT })).stdout).toBe(
    `${(await stack.token(userId)).body.accessToken}\n`,
  );
  expect((await json('connections', 'show', userId)).history).toContainEqual(
    expect.objectContaining({ type: 'token.delivered', apiKeyName: 'command line' }),
  );

  stack.sandbox.revoke(user);
  expect((await stack.cli(['connections', 'refresh', userId])).code).toBe(4);
  expect((await stack.cli(['connections', 'disconnect', userId])).code).toBe(0);
  const gone = await stack.cli(['--json', 'token', userId]);
  expect([gone.code, JSON.parse(gone.stderr).code]).toEqual([3, 'not_connected']);
});
