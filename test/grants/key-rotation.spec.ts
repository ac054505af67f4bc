import { newKey, useStacks } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const startStack = useStacks();

test('a key is added, made first, resealed to beside live refreshes, and the old one dropped', async () => {
  const stack = await startStack({ sandbox: { behaviour: 'guide' } });
  const [old, next] = [stack.env.ENCRYPTION_KEYS, newKey()];
  const resting = await stack.signIn();
  const visitor = new Visitor();
  const unfinished = await visitor.consent(`${stack.url}/auth/signin`);
  stack.sandbox.configure({ accessTokenSeconds: 3 });
  const busy = await stack.importUsers(20);

  const tooEarly = await stack.cli(['reseal'], { ENCRYPTION_KEYS: `${next},${old}` });
  expect(tooEarly).toMatchObject({ code: 1, stderr: expect.stringContaining('on every replica') });

  await stack.restart({ ENCRYPTION_KEYS: `${next},${old}` });
  const resealed = await stack.cli(['reseal']);
  expect(resealed).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/connections.refresh_token: \d+ of \d+/),
  });
  expect((await stack.cli(['reseal'])).stdout).toContain('Values resealed: 0.');

  await stack.restart({ ENCRYPTION_KEYS: next });
  expect((await stack.forceRefresh(resting.userId)).status).toBe(200);
  expect((await visitor.visit(unfinished)).location).toBe(`${stack.url}/`);
  for (const userId of busy) await stack.token(userId).expect(200);
  expect(stack.sandbox.stats().refreshTokensReused).toBe(0);
});

test('doctor says how far a rotation has come', async () => {
  const stack = await startStack();
  const [old, next] = [stack.env.ENCRYPTION_KEYS, newKey()];
  const finding = async (ENCRYPTION_KEYS) =>
    JSON.parse((await stack.cli(['doctor', '--json'], { ENCRYPTION_KEYS })).stdout).findings.find(
      ({ check }) => check === 'keys',
    );
  const both = `${next},${old}`;
  await stack.importUser();
  expect(await finding(`${old},${next}`)).toMatchObject({ result: 'ok' });
  expect(await finding(both)).toMatchObject({
    result: 'warn',
    remedy: expect.stringContaining('restart the replicas'),
  });
  await stack.restart({ ENCRYPTION_KEYS: both });
  expect(await finding(both)).toMatchObject({
    result: 'warn',
    remedy: expect.stringContaining('osc-broker reseal'),
  });
  await stack.cli(['reseal']);
  expect(await finding(both)).toMatchObject({ result: 'ok' });
});

test('a damaged row is reported, and keeps neither the rest from being resealed nor the broker from starting', async () => {
  const stack = await startStack();
  const [damaged, whole] = [await stack.importUser(), await stack.importUser()];
  await stack.sql(`UPDATE connections SET refresh_token = refresh_token || '\\x00' WHERE user_id = $1`, [
    damaged,
  ]);
  await stack.broker.finish();

  const next = newKey();
  const { code, stdout } = await stack.cli(['reseal'], {
    ENCRYPTION_KEYS: `${next},${stack.env.ENCRYPTION_KEYS}`,
  });
  expect([code, stdout]).toEqual([1, expect.stringContaining(`connections.refresh_token of ${damaged}`)]);
  await stack.restart({ ENCRYPTION_KEYS: next });
  expect((await stack.forceRefresh(whole)).status).toBe(200);
});

test('a replica that lacks the key another seals with is not ready', async () => {
  const stack = await startStack();
  await stack.addReplica({ ENCRYPTION_KEYS: `${newKey()},${stack.env.ENCRYPTION_KEYS}` });
  await until(async () => (await stack.api().get('/readyz')).status === 503);
});
