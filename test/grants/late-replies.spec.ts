// A reply may hold the only copy of a grant, so the broker listens for it long after its timeout.
import { Corp } from '../support/corp.js';
import { userPath, useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const corp = new Corp();
// A refresh is overdue after a second, and its first lease ends after 2.5.
const stack = useStack({
  env: async (stack) => ({
    ...(await corp.settings(stack)),
    PROVIDER_TIMEOUT_MS: '500',
    REFRESH_CONCURRENCY: '2',
  }),
});
const row = async (userId) => (await stack.rows(userId))[0];
const presented = (secret) => corp.requests.filter(({ body }) => body.includes(secret)).length;

/** Resolves once a lease has been renewed after the time when it would have ended. */
async function outlasts(selectEnd, values) {
  const end = async () => (await stack.sql(selectEnd, values))[0].end;
  const first = await end();
  await until(async () => (await end()) > first && Date.now() > first);
}

async function hold(start) {
  const held = corp.holdNextReply('/token');
  const started = start().then();
  await held.reached;
  return { ...held, started };
}

test('scheduled and forced refreshes keep their leases, free their places, and are saved', async () => {
  const users = ['scheduled', 'forced'];
  const grants = await Promise.all([...users, 'other'].map((userId) => corp.importUser(userId)));
  const held = [
    await hold(() => stack.makeDue('scheduled')),
    await hold(() => stack.forceRefresh('forced', 'corp')),
  ];
  await stack.makeDue('other');
  await Promise.all([
    ...users.map((userId) =>
      outlasts('SELECT lease_until AS end FROM connections WHERE user_id = $1', [userId]),
    ),
    until(async () => (await row('other')).version === 2),
  ]);
  expect((await held[1].started).body.code).toBe('provider_unavailable');
  expect(await stack.connection('scheduled')).toMatchObject({
    status: 'active',
    lastError: { code: 'timeout' },
  });
  const tooLong = `SELECT FROM connections WHERE lease_until > clock_timestamp() + interval '2501 ms'`;
  expect(await stack.sql(tooLong)).toEqual([]);

  for (const { release } of held) release();
  for (const userId of users) {
    await until(async () => (await row(userId)).version === 2);
    expect(await row(userId)).toMatchObject({ last_error: null, failures: 0, lease_id: null });
  }
  expect(grants.map(({ refreshToken }) => presented(refreshToken))).toEqual([1, 1, 1]);
});

test('a code exchange, an import and a device poll get their grants', async () => {
  const ticket = await corp.ticketFrom(
    await stack.link({ userId: 'linked', provider: 'corp' }),
    new Visitor(),
  );
  const flow = (await stack.api().post('/v1/device-flows').send({ userId: 'headless', provider: 'corp' }))
    .body;
  const held = [
    await hold(() => stack.redeem({ ticket, userId: 'linked' })),
    await hold(() =>
      stack.api().put(userPath('imported', '/connections/corp')).send({ refreshToken: 'brought-along' }),
    ),
    await hold(() => stack.sql(`UPDATE device_flows SET poll_at = now(), interval_seconds = 0`)),
  ];
  await outlasts('SELECT poll_at AS end FROM device_flows', []);
  for (const { release } of held) release();
  expect([(await held[0].started).status, (await held[1].started).status]).toEqual([200, 200]);
  await until(async () => (await stack.api().get(`/v1/device-flows/${flow.id}`)).body.status === 'completed');
  expect([presented('brought-along'), presented('device_code=')]).toEqual([1, 1]);
});

test('a stopping replica goes on listening, and keeps the lease', async () => {
  const { refreshToken } = await corp.importUser('last');
  const { release } = await hold(() => stack.makeDue('last'));
  const exited = stack.broker.stop();
  await outlasts(`SELECT lease_until AS end FROM connections WHERE user_id = 'last'`, []);
  release();
  expect([await exited, (await row('last')).version, presented(refreshToken)]).toEqual([0, 2, 1]);
});
