import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runCli } from '../support/broker-process.js';
import { createDatabase, dump } from '../support/database.js';
import { userPath, useStack } from '../support/stack.js';
import { ADSERVER, instancesOf } from '../support/users-page.js';
import { until } from '../support/wait.js';

const stack = useStack();
const report = async (userId) => JSON.parse((await stack.cli(['user', userId, '--json'])).stdout);

/** Events are written in order, so all before this delivery are in the log once it is. */
async function flushed() {
  const userId = await stack.importUser();
  await stack.token(userId).expect(200);
  await until(async () => (await stack.events({ userId, type: 'token.delivered' })).length);
}

test("`user` names each caller's mistake with its cure, and who holds a token", async () => {
  const { userId } = await stack.signIn('alice', 'alice-dev');
  await stack.signIn('alice', 'alice-prod');
  const keyOf = (name, limits = {}) => stack.createKey({ name, scopes: ['tokens:read'], ...limits });
  const read = ({ key }, query = {}) => stack.api(key).get(userPath(userId, '/token')).query(query);
  const workspace = 'alice-dev';

  await stack.token(userId, { workspace }).expect(200);
  const { body: wrong } = await stack.token(userId, { workspace: 'alice-test' }).expect(404);
  await stack.token(userId).expect(409);
  await stack.token('alice').expect(404);
  await stack.token(userId, { provider: 'gitlub' }).expect(404);
  await stack.token(userId, { workspace, minValidity: 9_999_999 }).expect(422);
  await stack.api().post(userPath(userId, '/token/refresh')).send({ 'odd\ud800\0': 1 }).expect(400);
  await read(await keyOf('weak', { scopes: ['metrics:read'] })).expect(403);
  await read(await keyOf('limited', { oscServices: ['encore'] })).expect(403);
  const proxier = await keyOf('proxier', { scopes: ['proxy'] });
  const proxied = stack.api(proxier.key).get(userPath(userId, '/proxy/osc/127.0.0.1:1/x'));
  await proxied.set('Broker-Workspace', workspace).expect(403);
  const cap = { oscServices: [ADSERVER], instancePrefix: 'acme', maxInstances: 0 };
  const capped = await keyOf('capped', { scopes: ['proxy'], ...cap });
  const job = await stack
    .api(capped.key)
    .post(userPath(userId, '/keys'))
    .send({ scopes: ['proxy'], workspace });
  await instancesOf(stack, job.body.key, userId).create('acme1');
  const linker = await keyOf('linker', { scopes: ['connections:link'] });
  await stack.api(linker.key).post('/v1/connect-links').send({ userId, provider: 'gitlub' }).expect(404);
  const old = await keyOf('old');
  await stack.admin().delete(`/v1/api-keys/${old.id}`);
  await read(old).expect(401);
  await flushed();

  const { failures, uses, connections } = await report(userId);
  expect(failures.map(({ caller, code, advice }) => `${caller} ${code}: ${advice}`).sort()).toEqual(
    [
      /^backend invalid_request: odd.* is not a known field/,
      /^backend min_validity_too_long: .* live \d+ seconds/,
      /^backend not_connected: The caller asked for alice, but this user's id is osc:alice/,
      /^backend not_connected: .* only alice-dev, alice-prod/,
      /^backend unknown_provider: No provider/,
      /^backend workspace_required: .* alice-dev, alice-prod/,
      /^capped limit_reached: .*maxInstances/,
      /^limited forbidden: .* limited to named OSC services/,
      /^linker unknown_provider/,
      /^old unauthorized: The key was revoked/,
      /^proxier destination_refused/,
      /^weak forbidden: .* tokens:read/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect(uses.filter(({ deliveredAt }) => deliveredAt)).toMatchObject([{ service: 'backend', workspace }]);
  expect(connections).toMatchObject([{ state: 'active', cure: null }, { state: 'active' }]);

  const { requestId } = wrong;
  const asked = { requestId, userId, provider: 'osc', workspace: 'alice-test', code: 'not_connected' };
  expect(failures).toContainEqual(expect.objectContaining(asked));
  expect(stack.broker.logs()).toContainEqual(expect.objectContaining({ ...asked, apiKey: 'backend' }));
  expect((await stack.cli(['user', 'alice'])).stdout).toMatch(
    /Did you mean osc:alice\?.*Nothing is connected.*backend got not_connected/s,
  );
});

test('a caller that loops, or invents ids, leaves few events and hides no other caller', async () => {
  const { id, key } = await stack.createKey({ name: 'looper', scopes: ['tokens:read'] });
  const ask = (userId, route) => stack.api(key).get(userPath(userId, route));
  for (const route of ['/token', '/connections']) {
    for (let count = 0; count < 5; count++) await ask('same', route);
    await Promise.all(Array.from({ length: 100 }, (_, index) => ask(`invented-${index}`, route)));
  }
  await ask('line\nfeed', '/connections').expect(403);
  await stack.token('bystander').expect(404);
  await flushed();

  // The minute may have turned once.
  for (const type of ['call.failed', 'access.refused']) {
    const events = await stack.events({ apiKey: id, type, limit: 1000 });
    expect([1, 2]).toContain(events.filter(({ userId }) => userId === 'same').length);
    expect(events.length).toBeLessThanOrEqual(2 * 32);
    expect(events).toContainEqual(
      expect.objectContaining({ userId: null, detail: expect.objectContaining({ moreUsers: true }) }),
    );
  }
  expect(await stack.events({ userId: 'bystander' })).toHaveLength(1);
  expect(await stack.events({ userId: 'line' })).toEqual([]);
});

test("erasure takes the id and the workspaces from a user's failed calls", async () => {
  const userId = await stack.importUser('forget-me', 'forget-me-dev');
  await stack.token(userId, { workspace: 'forget-me-prod' }).expect(404);
  await until(async () => (await stack.events({ userId, type: 'call.failed' })).length);
  await stack.token(userId, { workspace: 'forget-me-dev', minValidity: 9_999_999 }).expect(422);
  await stack.api().delete(userPath(userId)).expect(204);
  await flushed();
  expect(JSON.stringify(await dump(stack.databaseUrl))).not.toContain('forget-me');
});

test('only a connection that works is listed as active', async () => {
  const failing = `failures = 1, last_error = 'timeout', last_error_at = now()`;
  const expired = `expires_at = now() - interval '1 minute'`;
  const cases = [
    ['active', 'failures = 0'],
    ['failing', failing],
    ['expired', `${failing}, ${expired}`],
    ['expired', expired],
    ['ending', 'refresh_token = NULL'],
    ['expired', `refresh_token = NULL, ${expired}`],
    ['unconfigured', `provider = 'gone'`],
    ['suspended', `status = 'suspended'`],
  ];
  for (const [index, [, change]] of cases.entries()) {
    const userId = await stack.importUser(`state-${index}`);
    await stack.sql(`UPDATE connections SET ${change} WHERE user_id = $1`, [userId]);
  }
  const { stdout } = await stack.cli(['connections', 'list', '--search', 'state-']);
  const rows = stdout.trim().split('\n').slice(1);
  expect(rows.map((row) => row.split(/ +/)[3])).toEqual(cases.map(([state]) => state));
  expect((await stack.cli(['connections', 'show', 'state-2'])).stdout).toMatch(
    /^status +expired$.*^summary .* provider_unavailable/ms,
  );
});

test('a command says what it has created and where, the first time only', async () => {
  const cwd = realpathSync(mkdtempSync(join(tmpdir(), 'osc-broker-elsewhere-')));
  stack.defer(() => rmSync(cwd, { recursive: true }));
  const create = ['api-keys', 'create', 'lost', '--scopes', 'proxy'];
  const { stdout, stderr } = await runCli(create, {}, { cwd });
  expect(stdout).toMatch(/^\S+\n$/);
  expect(stderr).toContain(`Created new keys in ${cwd}/.data/encryption-keys and ${cwd}/.data/admin-key.`);
  expect(stderr).toContain(`Created a new, empty database in ${cwd}/.data.`);
  expect(await runCli(['api-keys', 'list'], {}, { cwd })).toMatchObject({ code: 0, stderr: '' });

  const DATABASE_URL = await createDatabase({ migrated: false });
  const { host, pathname } = new URL(DATABASE_URL);
  expect(JSON.parse((await stack.cli([...create, '--json'], { DATABASE_URL })).stderr)).toEqual({
    code: 'created',
    detail: `Created the broker's tables in the database ${host}${pathname}, which had none.`,
  });
});
