import { Webhook } from 'standardwebhooks';
import { dump } from '../support/database.js';
import { localServer } from '../support/local-server.js';
import { userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const stack = useStack();
afterEach(() => stack.sql('DELETE FROM webhooks'));

async function receiver(answer = () => ({ status: 204 }), fields = {}) {
  const server = await localServer(answer);
  stack.defer(server.close);
  const { id, secret } = (
    await stack
      .admin()
      .post('/v1/webhooks')
      .send({ url: server.url, ...fields })
      .expect(201)
  ).body;
  return {
    ...server,
    id,
    secret,
    events: () => server.requests.map(({ body, headers }) => new Webhook(secret).verify(body, headers)),
    log: async () => (await stack.admin().get(`/v1/webhooks/${id}/deliveries`).expect(200)).body.items,
  };
}

test("a connection's whole life is delivered, signed, and without a token", async () => {
  const [all, some] = [await receiver(), await receiver(undefined, { events: ['connection.deleted'] })];
  const { user, userId, workspace } = await stack.signIn();
  const changes = [
    () => stack.sandbox.setSuspended(workspace, true),
    () => stack.sandbox.setSuspended(workspace, false),
    () => stack.sandbox.revoke(user),
  ];
  for (const [index, change] of changes.entries()) {
    change();
    await stack.makeDue(userId);
    await until(() => all.requests.length === index + 2);
  }
  await stack.signIn(user);
  await stack.api().delete(userPath(userId, '/connections/osc'));
  await until(() => all.requests.length === 6 && some.requests.length === 1);

  const events = all.events().sort((one, other) => one.timestamp.localeCompare(other.timestamp));
  expect(events.map(({ type }) => type.split('.')[1])).toEqual([
    'created',
    'suspended',
    'recovered',
    'needs_reconnect',
    'reconnected',
    'deleted',
  ]);
  expect(events[3].data).toEqual({
    userId,
    provider: 'osc',
    workspace,
    status: 'needs_reconnect',
    reason: 'invalid_grant',
  });
  expect(some.events()).toMatchObject([{ type: 'connection.deleted' }]);
  const sent = JSON.stringify(all.requests);
  expect(stack.sandbox.secrets().filter((secret) => sent.includes(secret))).toEqual([]);
  expect(
    JSON.stringify(await dump(stack.databaseUrl)) + (await stack.admin().get('/v1/webhooks')).text,
  ).not.toContain(all.secret.slice(6));
});

test('none is lost across a receiver outage and a broker that is killed, and retries keep their id', async () => {
  let status = 500;
  const hook = await receiver(() => ({ status }));
  await Promise.all([1, 2, 3].map(() => stack.importUser()));
  await until(async () => (await hook.log()).every(({ lastResult }) => lastResult === 'HTTP 500'));
  await stack.broker.stop('SIGKILL');
  status = 200;
  await stack.restart();

  await until(async () => (await hook.log()).every((delivery) => delivery.status === 'delivered'));
  const ids = hook.requests.map(({ headers }) => headers['webhook-id']);
  expect(new Set(ids)).toEqual(new Set((await hook.log()).map(({ id }) => id)));
  expect([new Set(ids).size, hook.events().length >= 6]).toEqual([3, true]);
});

test('a receiver that hangs delays no other, and times out', async () => {
  const [dead, live] = [await receiver(() => undefined), await receiver()];
  await Promise.all(Array.from({ length: 20 }, () => stack.importUser()));
  await until(() => live.requests.length === 20);
  expect(dead.requests.length).toBeLessThan(20);
  await until(async () => (await dead.log()).some(({ lastResult }) => lastResult === 'timeout'));
});

test('a redirect is not followed, and after a day a delivery is given up', async () => {
  const hook = await receiver(() => ({ status: 307, headers: { location: '/elsewhere' } }));
  await stack.admin().post(`/v1/webhooks/${hook.id}/test`).expect(202);
  await until(() => hook.requests.length > 0);
  await stack.sql(`UPDATE webhook_deliveries SET created_at = now() - interval '25 hours'`);
  await until(async () => (await hook.log())[0].status === 'failed');
  expect(hook.requests.map(({ url }) => url.pathname)).not.toContain('/elsewhere');
  expect(hook.events()[0].type).toBe('webhook.test');
});

test('a change whose event cannot be queued does not happen', async () => {
  const userId = await stack.importUser();
  await receiver();
  await stack.sql(`ALTER TABLE webhook_deliveries ADD CONSTRAINT broken CHECK (false)`);
  await stack.api().delete(userPath(userId, '/connections/osc')).expect(500);
  await stack.sql(`ALTER TABLE webhook_deliveries DROP CONSTRAINT broken`);
  await stack.token(userId).expect(200);
});

test('a webhook can be deleted, and needs an HTTP URL', async () => {
  const { id } = await receiver();
  await stack.admin().delete(`/v1/webhooks/${id}`).expect(204);
  await stack.admin().post(`/v1/webhooks/${id}/test`).expect(404);
  await stack.admin().post('/v1/webhooks').send({ url: 'not a URL' }).expect(400);
});

describe('sending again', () => {
  let status;
  const resend = ({ id }, delivery) =>
    stack.admin().post(`/v1/webhooks/${id}/deliveries/${delivery.id}/resend`);
  const statuses = async (hook) => (await hook.log()).map((delivery) => delivery.status).join();

  async function failing(fields = {}) {
    status = 500;
    return receiver(() => ({ status }), fields);
  }

  async function giveUp(hook) {
    await until(async () => {
      await stack.sql(`UPDATE webhook_deliveries SET created_at = now() - interval '25 hours', next_attempt_at = now()
        WHERE status = 'pending' AND last_result IS NOT NULL AND created_at > now() - interval '1 hour'`);
      return /^(,?failed)+$/.test(await statuses(hook));
    });
    return hook.log();
  }

  test('a failed delivery goes out with its id and data, as often as it takes, and is then forgotten', async () => {
    const hook = await failing();
    const userId = await stack.importUser();
    const [delivery] = await giveUp(hook);
    expect((await resend(hook, delivery).expect(202)).body).toMatchObject({ id: delivery.id });
    await until(async () => (await statuses(hook)) === 'failed');
    expect(await hook.log()).toMatchObject([{ attempts: delivery.attempts + 1, resendable: true }]);
    await resend(await receiver(), delivery).expect(404);

    status = 204;
    await resend(hook, delivery).expect(202);
    await until(async () => (await statuses(hook)) === 'delivered');
    expect([hook.requests.at(-1).headers['webhook-id'], hook.events().at(-1).data.userId]).toEqual([
      delivery.id,
      userId,
    ]);
    expect((await resend(hook, delivery).expect(409)).body.code).toBe('not_resendable');
    expect(await stack.sql('SELECT id FROM failed_deliveries')).toEqual([]);
    expect(await stack.events({ type: 'webhook.resent' })).toMatchObject([
      { detail: { deliveryId: delivery.id } },
      {},
    ]);
  });

  test('one that is waiting for its next attempt need not wait', async () => {
    const hook = await receiver();
    const [delivery] = await stack.sql(
      `INSERT INTO webhook_deliveries (webhook_id, type, data, last_attempt_at, next_attempt_at)
       VALUES ($1, 'webhook.test', '{}', now() - interval '1 minute', now() + interval '1 hour') RETURNING id`,
      [hook.id],
    );
    await resend(hook, delivery).expect(202);
    await until(() => hook.requests.length === 1);
  });

  test("nothing of an erased user's is kept, whether it failed before the erasure or after", async () => {
    await stack.admin().post('/v1/apps').send({ name: 'studio' }).expect(201);
    const studio = stack.api(
      (await stack.createKey({ name: 'n', scopes: ['connections:write'], app: 'studio' })).key,
    );
    const hook = await failing({ app: 'studio' });
    for (const userId of ['forget-me', 'keep-me'])
      await studio
        .put(userPath(userId, '/connections/osc'))
        .send(stack.sandbox.issueGrant({ userId, workspace: 'w' }))
        .expect(200);
    await giveUp(hook);
    await stack.api().delete(userPath('keep-me')).expect(204);
    await studio.delete(userPath('forget-me')).expect(204);

    const log = await giveUp(hook);
    expect(log.map(({ resendable }) => resendable)).toEqual([false, true, false]);
    expect(JSON.stringify(await dump(stack.databaseUrl))).not.toContain('forget-me');
    expect((await resend(hook, log[2]).expect(409)).body.detail).toContain('Its data is gone');
  });

  test('the command line lists what failed, and sends one or all', async () => {
    const [hook, other] = [await failing(), await failing()];
    await stack.importUsers(3);
    const [first] = await giveUp(hook);
    await giveUp(other);
    status = 204;
    const cli = async (...args) => (await stack.cli(['webhooks', ...args])).stdout;
    expect(await cli('list')).toContain(hook.id);
    expect(await cli('resend', hook.id, '--delivery', first.id)).toContain('Queued 1');
    expect(
      (await cli('deliveries', hook.id, '--status', 'failed')).match(/connection\.created/g),
    ).toHaveLength(2);
    expect(JSON.parse(await cli('resend', hook.id, '--json'))).toEqual({ count: 2 });
    await until(async () => (await statuses(hook)) === 'delivered,delivered,delivered');
    expect(await statuses(other)).toBe('failed,failed,failed');
  });
});
