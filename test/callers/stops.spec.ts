// A user stops one service, or somebody ends one job.
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { BrokerClient, verifyWebhook } from '#client';
import { localServer } from '../support/local-server.js';
import { uniqueName, userPath } from '../support/stack.js';
import { useProxy } from '../support/upstream.js';
import { until } from '../support/wait.js';

const proxy = useProxy({ replicas: 2 });
const { stack, api, corp } = proxy;
const EVERY_WAY = ['proxy', 'tokens:read', 'service-tokens:read', 'connections:write', 'access:manage'];

const clientOf = ({ key }) => new BrokerClient({ url: stack.url, apiKey: key });
let manager;
beforeAll(async () => (manager = clientOf(await proxy.keyWith({ scopes: ['access:manage'] }))));

/** What each way of acting for the user gives, on the other replica. */
async function outcomesOf({ key }, userId = proxy.userId) {
  const other = stack.api(key, stack.brokers[1]);
  const replies = await Promise.all([
    other.get(userPath(userId, '/token')),
    other.post(userPath(userId, '/token/refresh')).send({ rejectedTokenId: 'old' }),
    other.post(userPath(userId, '/service-tokens')).send({ serviceId: 'minio-minio' }),
    other.get(userPath(userId, '/instances/minio-minio')),
    other.get(userPath(userId, `/proxy/corp/${api.host}/`)),
    other.post(userPath(userId, '/keys')).send({ scopes: ['proxy'] }),
  ]);
  return [...new Set(replies.map(({ ok, body }) => (ok ? 'done' : body.code)))];
}

async function openStream(key) {
  api.handle = (_, response) => response.write('first');
  const { request, reply } = proxy.open('/events', { key, broker: stack.brokers[1] });
  request.end();
  const { response } = await reply;
  await once(response, 'data');
  api.handle = undefined;
  return { broken: finished(response).then(() => false, Boolean), upstream: api.requests.at(-1) };
}

describe('a stop', () => {
  test('closes every way to that user for that service and its jobs, and for nobody else, until it is lifted', async () => {
    const [service, bystander] = await Promise.all([1, 2].map(() => proxy.keyWith({ scopes: EVERY_WAY })));
    const otherUser = await stack.importUser();
    await Promise.all([stack.importUser(proxy.userId), corp.importUser(otherUser)]);
    const job = await clientOf(service).createUserKey(proxy.userId, { scopes: ['proxy'] });
    expect(await outcomesOf(service)).toEqual(['done']);

    await manager.stopService(proxy.userId, service.name);
    expect(await outcomesOf(service)).toEqual(['stopped_by_user']);
    expect(await proxy.call('/', { key: job.key })).toMatchObject({ status: 403, error: 'stopped_by_user' });
    expect([await outcomesOf(bystander), await outcomesOf(service, otherUser)]).toEqual([['done'], ['done']]);
    expect(await manager.listStops(proxy.userId)).toEqual([
      { service: service.name, createdAt: expect.any(String) },
    ]);

    await manager.resumeService(proxy.userId, service.name);
    expect([await outcomesOf(service), await manager.listStops(proxy.userId)]).toEqual([['done'], []]);
  });

  test('outlasts a new key of that name, a reconnect and an erasure, and the service cannot lift it', async () => {
    const { name } = await proxy.keyWith();
    await manager.stopService(proxy.userId, name);
    const renewed = await proxy.keyWith({ name, scopes: EVERY_WAY });
    await expect(clientOf(renewed).resumeService(proxy.userId, name)).rejects.toMatchObject({ status: 403 });
    await clientOf(renewed).eraseUser(proxy.userId);
    await Promise.all([stack.importUser(proxy.userId), corp.importUser(proxy.userId)]);
    expect(await outcomesOf(renewed)).toEqual(['stopped_by_user']);
  });

  test('is not lifted by another service that is stopped too', async () => {
    const [one, other] = await Promise.all([1, 2].map(() => proxy.keyWith({ scopes: EVERY_WAY })));
    for (const { name } of [one, other]) await manager.stopService(proxy.userId, name);
    await expect(clientOf(one).resumeService(proxy.userId, other.name)).rejects.toMatchObject({
      code: 'stopped_by_user',
    });
  });

  test("ends that service's calls in flight", async () => {
    const service = await proxy.keyWith();
    const [stopped, other] = [await openStream(service.key), await openStream(proxy.key)];
    await manager.stopService(proxy.userId, service.name);
    expect(await stopped.broken).toBe(true);
    other.upstream.response.end();
    expect(await other.broken).toBe(false);
  });

  test('holds for a token that was being refreshed', async () => {
    const service = await proxy.keyWith({ scopes: ['tokens:read'] });
    const userId = await stack.importUser();
    const held = stack.sandbox.holdNextReply({ userId });
    const [{ token_id: rejectedTokenId }] = await stack.rows(userId);
    const request = stack.api(service.key).post(userPath(userId, '/token/refresh')).send({ rejectedTokenId });
    const reading = request.then(({ body }) => body);
    await held.reached;
    await manager.stopService(userId, service.name);
    held.release();
    expect(await reading).toMatchObject({ code: 'stopped_by_user' });
  });

  test('holds for a subscription that a service token was about to need', async () => {
    const service = await proxy.keyWith({ scopes: ['service-tokens:read'] });
    const userId = await stack.importUser();
    const held = stack.sandbox.holdNextReply({ endpoint: 'platform' });
    const request = stack.api(service.key).post(userPath(userId, '/service-tokens'));
    const asking = request.send({ serviceId: 'minio-minio' }).then(({ body }) => body);
    await held.reached;
    await manager.stopService(userId, service.name);
    held.release();
    expect(await asking).toMatchObject({ code: 'stopped_by_user' });
    const list = userPath(userId, '/proxy/osc/catalog.svc.prod.osaas.io/mysubscriptions');
    expect((await stack.api(proxy.key).get(list).expect(200)).text).not.toContain('minio-minio');
  });

  test('goes once to the webhooks that name it, and to no other', async () => {
    const receiver = await localServer(() => ({ body: {} }));
    stack.defer(receiver.close);
    const create = async (events) =>
      (await stack.admin().post('/v1/webhooks').send({ url: receiver.url, events })).body;
    const [naming, general] = [await create(['service.stopped', 'service.resumed']), await create(undefined)];
    for (const method of ['stopService', 'stopService', 'resumeService', 'resumeService'])
      await manager[method](proxy.userId, 'reports');
    await until(() => receiver.requests.length === 2);
    const events = receiver.requests.map(({ body, headers }) => verifyWebhook(naming.secret, body, headers));
    expect(Object.fromEntries(events.map(({ type, data }) => [type, data]))).toEqual({
      'service.stopped': { userId: proxy.userId, service: 'reports' },
      'service.resumed': { userId: proxy.userId, service: 'reports' },
    });
    const queued = await stack.sql('SELECT webhook_id FROM webhook_deliveries');
    expect(queued).toEqual([{ webhook_id: naming.id }, { webhook_id: naming.id }]);
    for (const { id } of [naming, general]) await stack.admin().delete(`/v1/webhooks/${id}`);
  });

  test('of a real service has room, however many of invented ones there are', async () => {
    await stack.sql(
      `INSERT INTO stops (user_hash, service) SELECT sha256(convert_to($1, 'UTF8')), n FROM generate_series(1, 100) n`,
      [proxy.userId],
    );
    await expect(manager.stopService(proxy.userId, uniqueName())).rejects.toThrow('100 stops');
    await manager.stopService(proxy.userId, (await proxy.keyWith()).name);
    expect(await manager.listStops(proxy.userId)).toHaveLength(101);
  });
});

describe('keys for jobs', () => {
  test('a service lists and ends its own, and access:manage reaches all', async () => {
    const keys = [await proxy.keyWith({ proxyRules: [`* ${api.host}/**`] }), await proxy.keyWith()];
    const [mine, theirs] = keys.map(clientOf);
    const proxyRules = [`GET ${api.host}/a`];
    const first = await mine.createUserKey(proxy.userId, { name: 'nightly', scopes: ['proxy'], proxyRules });
    const second = await theirs.createUserKey(proxy.userId, { scopes: ['proxy'] });
    const service = keys[0].name;
    expect(await mine.listUserKeys(proxy.userId)).toMatchObject([
      { id: first.id, name: 'nightly', service, proxyRules, oscServices: null, expiresAt: first.expiresAt },
    ]);
    const names = async () => (await manager.listUserKeys(proxy.userId)).map(({ name }) => name);
    expect(await names()).toEqual([null, 'nightly']);

    await expect(mine.revokeUserKey(proxy.userId, second.id)).rejects.toMatchObject({ code: 'not_found' });
    await expect(mine.revokeUserKey(uniqueName(), first.id)).rejects.toMatchObject({ code: 'not_found' });
    await mine.revokeUserKey(proxy.userId, first.id);
    expect([await names(), (await proxy.call('/a', { key: first.key })).status]).toEqual([[null], 401]);
    await manager.revokeUserKey(proxy.userId, second.id);
    expect(await names()).toEqual([]);
  });

  test('the list pages through keys of one moment, and leaves out those that have expired', async () => {
    const mint = () => clientOf(proxy).createUserKey(proxy.userId, { scopes: ['proxy'] });
    const mine = `user_hash = sha256(convert_to($1, 'UTF8'))`;
    await mint();
    await stack.sql(`UPDATE user_keys SET expires_at = now() WHERE ${mine}`, [proxy.userId]);
    const ids = [await mint(), await mint(), await mint()].map(({ id }) => id);
    await stack.sql(`UPDATE user_keys SET created_at = now() WHERE ${mine}`, [proxy.userId]);
    const page = async (cursor) =>
      (await stack.api(proxy.key).get(userPath(proxy.userId, '/keys')).query({ limit: 2, cursor })).body;
    const first = await page(undefined);
    const listed = [...first.items, ...(await page(first.nextCursor)).items];
    expect(listed.map(({ id }) => id).sort()).toEqual(ids.sort());
  });

  test('ending one ends its calls in flight on another replica, while a busy sibling goes on', async () => {
    const service = clientOf(proxy);
    const [job, sibling] = await Promise.all(
      [1, 2].map(() => service.createUserKey(proxy.userId, { scopes: ['proxy'] })),
    );
    const [other, ended] = [await openStream(sibling.key), await openStream(job.key)];
    await service.revokeUserKey(proxy.userId, job.id);
    expect(await ended.broken).toBe(true);
    other.upstream.response.end();
    expect(await other.broken).toBe(false);
  });
});
