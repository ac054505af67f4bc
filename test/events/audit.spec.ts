import 'reflect-metadata';
import { Database } from '#database';
import { Keyring } from '#keyring';
import { readSettings } from '#config';
import { AccessLog } from '../../apps/broker/src/events/audit/access-log.js';
import { DeferredEventsRepository } from '../../apps/broker/src/events/audit/deferred-events.repository.js';
import { DeliveriesRepository } from '../../apps/broker/src/events/audit/deliveries/deliveries.repository.js';
import { Pseudonyms } from '../../apps/broker/src/events/audit/pseudonyms.js';
import { EventLog } from '../../apps/broker/src/events/event-log.js';
import { ageDeliveries } from '../support/deliveries.js';
import { dump } from '../support/database.js';
import { newKey, uniqueName, userPath, useStack } from '../support/stack.js';
import { ticketIn, Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const stack = useStack({ replicas: 2, sandbox: { behaviour: 'guide' } });
const events = (query) => stack.events(query);

/** Batches are written in order, so once a later delivery is there, so are the earlier ones. */
async function flushed() {
  for (const broker of stack.brokers) {
    const userId = await stack.importUser();
    await stack.token(userId, {}, broker);
    await until(async () => (await events({ userId, type: 'token.delivered' })).length === 1);
  }
}

test('a delivery is recorded once per key and token, across replicas, and shown to the user', async () => {
  const { userId, visitor } = await stack.signIn();
  const other = await stack.createKey({ name: '<b>encoder</b>', scopes: ['tokens:read'] });
  for (const broker of [...stack.brokers, ...stack.brokers]) await stack.token(userId, {}, broker);
  const first = (await stack.api(other.key).get(userPath(userId, '/token'))).body.tokenId;
  const second = (await stack.forceRefresh(userId)).body.tokenId;
  await flushed();

  const recorded = (await events({ userId, type: 'token.delivered' })).map(
    (event) => `${event.apiKeyName} ${event.tokenId}`,
  );
  expect(recorded.sort()).toEqual(
    [`<b>encoder</b> ${first}`, `backend ${first}`, `backend ${second}`].sort(),
  );
  expect((await visitor.visit(stack.url)).text).toContain('&lt;b&gt;encoder&lt;/b&gt;');

  await stack.admin().delete(`/v1/api-keys/${other.id}`);
  for (const apiKey of [other.id, other.name])
    expect(await events({ apiKey })).toMatchObject([{ tokenId: first }]);
});

test('what happens to a user is recorded, newest first, in pages', async () => {
  const userId = uniqueName();
  const link = await stack.link({ userId });
  await new Visitor().complete(link, { decision: 'deny' });
  await stack.redeem({ ticket: ticketIn((await new Visitor().complete(link)).location), userId: 'other' });
  await stack.importUser(userId);
  await stack.api().delete(userPath(userId, '/connections/osc'));

  const page = (await stack.admin().get('/v1/audit-events').query({ userId, limit: 3 })).body;
  expect([...page.items, ...(await events({ userId, cursor: page.nextCursor }))]).toMatchObject([
    { type: 'connection.deleted', apiKeyName: 'backend' },
    { type: 'connection.created', detail: { reason: 'import' } },
    { type: 'ticket.mismatch' },
    { type: 'flow.denied' },
  ]);
  expect(await events({ userId, since: '2999-01-01' })).toEqual([]);
});

test('key and webhook changes are recorded, and a refused scope without flooding', async () => {
  const { id, key } = await stack.createKey({ name: 'weak', scopes: ['connections:read'] });
  for (let count = 0; count < 10; count++) await stack.api(key).get(userPath('u', '/token')).expect(403);
  const webhook = await stack
    .admin()
    .post('/v1/webhooks')
    .send({ url: `${stack.sandbox.url}/secret-path` });
  await stack.admin().delete(`/v1/webhooks/${webhook.body.id}`);
  await flushed();

  const refusals = await events({ apiKey: id, type: 'access.refused' });
  expect(refusals[0].detail.reason).toContain('tokens:read');
  expect(refusals.length).toBeLessThanOrEqual(2);
  const byAdmin = await events({ apiKey: 'ADMIN_KEY', limit: 3 });
  expect(byAdmin.map(({ type }) => type)).toEqual(['webhook.deleted', 'webhook.created', 'api_key.created']);
  expect(JSON.stringify(byAdmin)).not.toContain('secret-path');
});

test('erasure leaves the id nowhere, not even from deliveries that were still unwritten', async () => {
  const { userId, visitor } = await stack.signIn('erase-me');
  await new Visitor().visit(await stack.link({ userId }));
  for (const broker of stack.brokers) await stack.token(userId, {}, broker).expect(200);
  await stack.api().delete(userPath(userId)).expect(204);
  await flushed();

  expect(JSON.stringify(await dump(stack.databaseUrl))).not.toContain('erase-me');
  expect((await visitor.visit(`${stack.url}/auth/session`)).status).toBe(401);
  expect(await events({ type: 'user.erased' })).toHaveLength(1);
});

test('a call that began before an erasure does not bring the id back, however late it ends', async () => {
  const userId = await stack.importUser();
  const [{ id: connectionId }] = await stack.rows(userId);
  await stack.api().delete(userPath(userId)).expect(204);
  await stack.sql(`UPDATE erasures SET at = at - interval '10 minutes'`);
  const begunAt = performance.now() - 20 * 60_000;

  const [settings, database] = [
    readSettings(stack.env),
    new Database({ url: stack.databaseUrl, poolSize: 2 }),
  ];
  stack.defer(() => database.close());
  const eventLog = new EventLog(database, new Pseudonyms(database, new Keyring(settings.encryptionKeys)));
  const stores = [
    new DeliveriesRepository(database, settings),
    new DeferredEventsRepository(database, eventLog),
  ];
  let flush;
  const log = new AccessLog(...stores, { repeat: (_name, _pause, work) => (flush = work) });
  const actor = { id: 'slow', name: 'slow', subject: 'her-subject', subjectIsUser: true };
  log.refusedFor({ type: 'call.failed', actor, userId, begunAt }, 'not_connected');
  log.refusedFor({ type: 'access.refused', actor, userId, begunAt }, 'forbidden');
  log.delivered({ type: 'proxy.used', actor, userId, connectionId, tokenId: 'token' }, 3600);
  log.refusedFor({ type: 'api_key.refused', actor: { id: 'slow', name: 'slow' }, userId }, 'asked anew');
  await flush();

  const recorded = await events({ apiKey: 'slow' });
  expect(Object.fromEntries(recorded.map((event) => [event.type, event.userId]))).toEqual({
    'call.failed': null,
    'access.refused': null,
    'proxy.used': null,
    'api_key.refused': userId,
  });
  expect(JSON.stringify(recorded)).not.toContain('her-subject');
});

test('a service token is recorded as a delivery too', async () => {
  const userId = await stack.importUser();
  await stack.api().post(userPath(userId, '/service-tokens')).send({ serviceId: 'minio-minio' }).expect(200);
  const event = await until(async () => (await events({ userId, type: 'service_token.delivered' }))[0]);
  expect(event).toMatchObject({ apiKeyName: 'backend', detail: { serviceId: 'minio-minio' } });
});

test('a token that never expires is recorded again each day', async () => {
  const userId = await stack.importUser();
  await stack.sql('UPDATE connections SET expires_at = NULL, lifetime_seconds = NULL WHERE user_id = $1', [
    userId,
  ]);
  const { tokenId } = (await stack.token(userId).expect(200)).body;
  await flushed();
  await ageDeliveries(stack, userId, 1);
  await stack.token(userId, {}, stack.brokers[1]).expect(200);
  await flushed();
  expect(await events({ userId, type: 'token.delivered' })).toMatchObject([{ tokenId }, { tokenId }]);
});

test("a revoked key's use and the console's sign-ins are recorded", async () => {
  const { id, key } = await stack.createKey({ name: 'leaked', scopes: ['tokens:read'] });
  await stack.admin().delete(`/v1/api-keys/${id}`).expect(204);
  await stack.api(key).get(userPath('u', '/token')).expect(401);
  for (const guess of ['a-wrong-guess', stack.env.ADMIN_KEY])
    await new Visitor().visit(`${stack.url}/console/login`, {
      method: 'POST',
      body: new URLSearchParams({ key: guess }),
    });
  await flushed();

  const detail = { address: '127.0.0.1' };
  expect(await events({ apiKey: id })).toMatchObject([
    { type: 'api_key.refused', apiKeyName: 'leaked', detail },
  ]);
  for (const type of ['console.sign_in_refused', 'console.signed_in'])
    expect(await events({ type })).toMatchObject([{ detail }]);
  expect(JSON.stringify(await dump(stack.databaseUrl))).not.toContain('a-wrong-guess');
});

test('`audit` finds whose token a key took before erasing them, also after a key rotation', async () => {
  const [userId, bystander] = [await stack.importUser('victim'), await stack.importUser()];
  const thief = await stack.createKey({ name: 'thief', scopes: ['tokens:read', 'connections:write'] });
  const { tokenId } = (await stack.api(thief.key).get(userPath(userId, '/token'))).body;
  for (const erased of [userId, bystander]) await stack.api(thief.key).delete(userPath(erased)).expect(204);
  await flushed();
  expect(await events({ userId })).toEqual([]);

  await stack.brokers.pop().finish();
  const next = newKey();
  await stack.restart({ ENCRYPTION_KEYS: `${next},${stack.env.ENCRYPTION_KEYS}` });
  expect(await stack.cli(['reseal'])).toMatchObject({ code: 0 });
  stack.env.ENCRYPTION_KEYS = next;
  const asked = ['audit', '--user', userId, '--key', thief.id, '--since', '2020-01-01'];
  const [json, text] = await Promise.all([stack.cli([...asked, '--json']), stack.cli(asked)]);
  const found = JSON.parse(json.stdout).items;
  expect(found.map(({ type, erased }) => [type, erased]).sort()).toEqual(
    ['connection.deleted', 'token.delivered', 'user.erased'].map((type) => [type, true]),
  );
  expect(text.stdout).toMatch(new RegExp(`token.delivered +victim \\(erased\\).*thief +${tokenId}`));
});

test('deliveries that the database does not take show in a metric, and in the log at the end', async () => {
  const userId = await stack.importUser();
  const { key } = await stack.createKey({ name: 'prometheus', scopes: ['metrics:read'] });
  await stack.sql(`ALTER TABLE deliveries ADD CONSTRAINT closed CHECK (false) NOT VALID`);
  await stack.token(userId).expect(200);
  await stack
    .api(key)
    .get('/metrics')
    .expect(200, /^osc_broker_audit_backlog 1$/m);
  await stack.broker.stop();
  expect(stack.broker.logs().filter(({ dropped }) => dropped)).toMatchObject([
    { level: 'error', dropped: 1 },
  ]);
  await stack.sql('ALTER TABLE deliveries DROP CONSTRAINT closed');
  await stack.restart();
});

test('deliveries are written at shutdown; old events and idle grants go as the settings say', async () => {
  const [idle, read] = [await stack.importUser(), await stack.importUser()];
  await stack.sql(`UPDATE connections SET read_at = now() - interval '9 days' WHERE user_id = ANY($1)`, [
    [idle, read],
  ]);
  await stack.sql(`UPDATE audit_events SET at = now() - interval '3 days' WHERE user_id = $1`, [read]);
  await stack.token(read).expect(200);
  await stack.broker.stop();
  await stack.restart({ AUDIT_RETENTION_DAYS: '2', IDLE_DISCONNECT_DAYS: '7' });
  await until(async () => (await events({ userId: read })).length === 1);
  expect(await events({ userId: read })).toMatchObject([{ type: 'token.delivered' }]);

  // Reads were not tracked before the setting was made, so nothing counts as idle yet.
  await until(
    async () =>
      (
        await stack.sql(
          `UPDATE markers SET at = now() - interval '8 days' WHERE name LIKE 'reads%' RETURNING 1`,
        )
      ).length === 1,
  );
  expect(await stack.rows(idle)).toHaveLength(1);
  await stack.token(read).expect(200);
  await stack.restart();
  await until(async () => (await stack.rows(idle)).length === 0);
  await stack.token(read).expect(200);
  expect((await events({ userId: idle }))[0]).toMatchObject({
    type: 'connection.deleted',
    detail: { reason: 'idle' },
  });
});

test('a user who is back right after an erasure has their new deliveries under their own id', async () => {
  const userId = await stack.importUser();
  await stack.api().delete(userPath(userId)).expect(204);
  await stack.importUser(userId);
  const { tokenId } = (await stack.token(userId).expect(200)).body;
  const [event] = await until(
    async () =>
      (await stack.events({ type: 'token.delivered' })).filter((each) => each.tokenId === tokenId).at(0) &&
      stack.events({ type: 'token.delivered', userId }),
  );
  expect(event).toMatchObject({ userId, tokenId });
});
