// Apart from the other refresh tests, which a short timeout could fail on a busy machine.
import { useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const stack = useStack({ env: { PROVIDER_TIMEOUT_MS: '1500' } });
const settled = (userId, condition) => until(async () => condition(await stack.connection(userId)));
afterEach(() => stack.sql('DELETE FROM connections'));

test('a reply that comes later than PROVIDER_TIMEOUT_MS is still saved', async () => {
  const userId = await stack.importUser();
  stack.sandbox.resetStats();
  stack.sandbox.addFault({ kind: 'stall', ms: 1700 });
  await stack.makeDue(userId);
  await until(async () => (await stack.rows(userId))[0].version === 2);
  expect(stack.sandbox.stats().tokenRequests).toBe(1);
});

test('a caller is not kept waiting by a provider that hangs, nor by another user', async () => {
  const [stuck, other] = [await stack.importUser(), await stack.importUser()];
  stack.sandbox.addFault({ kind: 'hang', userId: stuck });
  await stack.makeDue([stuck, other], { expired: true });
  const order = [];
  await Promise.all([stuck, other].map(async (userId) => order.push((await stack.token(userId)).status)));
  expect(order).toEqual([200, 503]);
});

test('a reply that never ends shows in lastError and costs no grant', async () => {
  const userId = await stack.importUser();
  stack.sandbox.addFault({ kind: 'endless', userId });
  expect((await stack.forceRefresh(userId)).status).toBe(503);
  await settled(userId, ({ status, lastError }) => status === 'active' && lastError?.code === 'timeout');
  stack.sandbox.clearFaults();
  await stack.makeDue(userId);
  await settled(userId, ({ lastError }) => lastError === null);
});
