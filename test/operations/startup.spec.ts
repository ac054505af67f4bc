import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import supertest from 'supertest';
import { startBroker } from '../support/broker-process.js';
import { createDatabase, dump } from '../support/database.js';
import { newKey, useStacks } from '../support/stack.js';
import { until } from '../support/wait.js';

const startStack = useStacks();

function expectOneSentence({ code, stdout, stderr }, pattern) {
  expect(code).toBe(1);
  expect(stdout).not.toContain('Listening');
  expect(stderr.trim().split('\n')).toEqual([expect.stringMatching(pattern)]);
}

test('a taken port, a refused login and an absent database are each one plain sentence', async () => {
  const stack = await startStack();
  const empty = await createDatabase({ migrated: false });
  expectOneSentence(await stack.cli(['serve'], { DATABASE_URL: empty }), /Port \d+ .* already in use/);
  expect(await dump(empty)).toEqual({});
  await stack.broker.finish();

  const refused = await stack.cli(['serve'], {
    DATABASE_URL: stack.databaseUrl.replace(/:\w+@/, ':hunter2@'),
  });
  expectOneSentence(refused, /refused the login of user "broker"/);
  expect(refused.stderr).not.toContain('hunter2');

  expectOneSentence(await stack.cli(['serve'], { DATABASE_URL: `${stack.databaseUrl}x` }), /has no database/);
});

test('grants survive a restart; with the wrong key the broker refuses to start and changes no row', async () => {
  const stack = await startStack();
  const { userId } = await stack.signIn();
  const { accessToken } = (await stack.token(userId)).body;
  expect(await stack.broker.stop()).toBe(0);

  const before = await dump(stack.databaseUrl);
  expectOneSentence(
    await stack.cli(['serve'], { ENCRYPTION_KEYS: newKey() }),
    /ENCRYPTION_KEYS lacks the encryption key/,
  );
  expect(await dump(stack.databaseUrl)).toEqual(before);

  await stack.restart();
  expect((await stack.token(userId).expect(200)).body.accessToken).toBe(accessToken);
  expect((await stack.forceRefresh(userId)).status).toBe(200);
});

test('a UTF-16 .env with an unescaped database password works', async () => {
  const stack = await startStack({ replicas: 0, migrated: false });
  const { host, pathname } = new URL(stack.databaseUrl);
  const name = pathname.slice(1);
  await stack.sql(
    `CREATE ROLE ${name} LOGIN PASSWORD 'p@ss#w/o?rd%'; ALTER DATABASE ${name} OWNER TO ${name}`,
  );
  const env = { ...stack.env, DATABASE_URL: `postgresql://${name}:p@ss#w/o?rd%@${host}/${name}` };
  const cwd = mkdtempSync(join(tmpdir(), 'osc-broker-env-'));
  stack.defer(() => rmSync(cwd, { recursive: true }));
  writeFileSync(
    join(cwd, '.env'),
    `\ufeff${Object.entries(env)
      .map((pair) => `${pair.join('=')}\r\n`)
      .join('')}`,
    'utf16le',
  );

  const broker = await startBroker({}, { cwd });
  stack.defer(() => broker.stop());
  await stack.admin(broker).get('/v1/api-keys').expect(200);
});

test('replicas that start together on an empty database migrate it once and register one client', async () => {
  const stack = await startStack({ replicas: 3, migrated: false });
  expect(stack.brokers.filter(({ stdout }) => stdout.includes('Migrated'))).toHaveLength(1);

  const replies = await Promise.all(
    stack.brokers.map(({ url }) => supertest(url).get('/auth/signin').expect(302)),
  );
  expect(
    new Set(replies.map(({ headers }) => new URL(headers.location).searchParams.get('client_id'))).size,
  ).toBe(1);
  expect(stack.sandbox.stats().registrations).toBe(1);
  await until(async () => (await stack.sql('SELECT 1 FROM replicas')).length === 3);
});
