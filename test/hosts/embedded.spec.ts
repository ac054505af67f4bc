import { mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import supertest from 'supertest';
import { runCli, startBroker } from '../support/broker-process.js';
import { useStacks } from '../support/stack.js';

const startStack = useStacks();

test('with no settings it runs an embedded Postgres, survives kill -9, and leaves no process behind', async () => {
  const stack = await startStack({ replicas: 0 });
  const cwd = mkdtempSync(join(tmpdir(), 'osc-broker-embedded-'));
  stack.defer(() => rmSync(cwd, { recursive: true }));
  const start = async () => {
    const broker = await startBroker({ OSC_ISSUER: stack.sandbox.url }, { cwd });
    stack.defer(() => broker.stop());
    return broker;
  };
  const postmaster = () =>
    Number(readFileSync(join(cwd, '.data/postgres/postmaster.pid'), 'utf8').split('\n')[0]);

  const first = await start();
  const [, keyFile] = await first.printed(/The admin key is in ([^"]+)/);
  for (const file of [keyFile, join(cwd, '.data/encryption-keys')])
    expect(statSync(file).mode & 0o777).toBe(0o600);
  const auth = [readFileSync(keyFile, 'utf8').trim(), { type: 'bearer' }] as const;
  await supertest(first.url)
    .post('/v1/api-keys')
    .auth(...auth)
    .send({ name: 'kept', scopes: ['admin'] })
    .expect(201);
  process.kill(postmaster(), 'SIGKILL');
  await first.stop('SIGKILL');

  await (await start()).stop('SIGKILL');
  const third = await start();
  await supertest(third.url)
    .get('/v1/api-keys')
    .auth(...auth)
    .expect(200, /kept/);
  const pid = postmaster();
  expect(await third.stop('SIGINT')).toBe(0);
  expect(() => process.kill(pid, 0)).toThrow();
});

test('demo --once walks the whole flow', async () => {
  const { code, stdout } = await runCli(['demo', '--once']);
  expect(stdout).toContain('Every step worked.');
  expect(code).toBe(0);
});
