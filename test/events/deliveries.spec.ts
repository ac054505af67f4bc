import pg from 'pg';
import { recentSlots } from '../../apps/broker/src/events/audit/deliveries/slots.js';
import { dump } from '../support/database.js';
import { ageDeliveries } from '../support/deliveries.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const stack = useStack();
const deliveries = (userId) => stack.events({ userId, type: 'token.delivered' });

async function delivered(userId = uniqueName()) {
  await stack.importUser(userId);
  const { tokenId } = (await stack.token(userId).expect(200)).body;
  await until(async () => (await deliveries(userId)).length > 0);
  return { userId, tokenId };
}

test('deliveries and other events are one list, in which paging skips and repeats nothing', async () => {
  const userIds = await stack.importUsers(20);
  const tokenIds = await Promise.all(userIds.map(async (userId) => (await stack.token(userId)).body.tokenId));
  await until(async () => (await stack.events({ type: 'token.delivered' })).length === 20);
  // All in one millisecond, so that every page ends in the middle of one.
  await stack.sql(
    `UPDATE deliveries d SET id = (newest >> 18 << 18) + (place << 4) + (d.id & 15)
     FROM (SELECT id, max(id) OVER () - (1 << 18) * 60000::bigint AS newest, row_number() OVER (ORDER BY id) AS place
       FROM deliveries) ranked
     WHERE ranked.id = d.id`,
  );
  await stack.sql(
    `UPDATE audit_events SET at = (SELECT timestamptz '2020-01-01Z' + (max(id) >> 18) * interval '1 ms' FROM deliveries)`,
  );
  for (const filter of [{}, { apiKey: 'backend' }, { userId: userIds[0] }]) {
    const paged = [];
    for (let cursor; cursor !== null;) {
      const { body } = await stack
        .admin()
        .get('/v1/audit-events')
        .query({ ...filter, limit: 3, cursor });
      paged.push(...body.items);
      cursor = body.nextCursor;
    }
    expect(paged).toEqual(await stack.events(filter));
    expect(paged.map(({ at }) => at)).toEqual(
      paged
        .map(({ at }) => at)
        .sort()
        .reverse(),
    );
  }
  const all = await stack.events({
    type: 'token.delivered',
    since: new Date(Date.now() - 600_000).toISOString(),
  });
  expect(all.map(({ userId, tokenId, workspace }) => `${userId} ${workspace} ${tokenId}`).sort()).toEqual(
    userIds.map((userId, index) => `${userId} ${userId}-dev ${tokenIds[index]}`).sort(),
  );
});

test('one that an earlier release has recorded is not recorded again, and is listed', async () => {
  const userId = await stack.importUser();
  await stack.sql(
    `INSERT INTO audit_events (type, user_id, provider, api_key_id, api_key_name, token_id)
     SELECT 'token.delivered', user_id, provider, k.id, name, token_id FROM connections, api_keys k WHERE user_id = $1`,
    [userId],
  );
  await stack.token(userId).expect(200);
  await delivered();
  expect(await deliveries(userId)).toHaveLength(1);
});

test("they outlive their connection, and an earlier release's erasure takes the user's id off them", async () => {
  const { userId, tokenId } = await delivered('gone-and-back');
  await stack.api().delete(userPath(userId, '/connections/osc')).expect(204);
  expect(await deliveries(userId)).toMatchObject([{ tokenId, provider: 'osc', workspace: `${userId}-dev` }]);
  await stack.importUser(userId);
  await stack.sql(`BEGIN; INSERT INTO erasures VALUES (sha256('${userId}'), clock_timestamp());
    DELETE FROM connections WHERE user_id = '${userId}';
    UPDATE audit_events SET user_id = NULL, workspace = NULL WHERE user_id = '${userId}'; COMMIT`);
  expect(JSON.stringify(await dump(stack.databaseUrl))).not.toContain(userId);
  expect(await stack.events({ type: 'token.delivered' })).toContainEqual(
    expect.objectContaining({ tokenId, userId: null }),
  );
});

test('an erasure also takes the id that a disconnect which overlaps it leaves', async () => {
  const { userId } = await delivered('overlapped');
  const disconnect = new pg.Client(stack.databaseUrl);
  await disconnect.connect();
  await disconnect.query(`BEGIN; DELETE FROM connections WHERE user_id = '${userId}'`);
  const erasure = stack
    .api()
    .delete(userPath(userId))
    .then(({ status }) => expect(status).toBe(204));
  const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'`;
  await until(async () => (await stack.sql(waiting)).length > 0);
  await disconnect.query('COMMIT');
  await Promise.all([erasure, disconnect.end()]);
  expect(JSON.stringify(await dump(stack.databaseUrl))).not.toContain(userId);
});

test('retention truncates a slot that has expired, passes one that is in use, and thins one that is mixed', async () => {
  const [expired, locked, old, kept] = await Promise.all([1, 2, 3, 4].map(() => delivered()));
  const slots = [2, 3, 4].map((ahead) => (recentSlots(90, 0)[0] + ahead) % 16);
  const tables = slots.map((slot) => `deliveries_${String(slot).padStart(2, '0')}`);
  await ageDeliveries(stack, expired.userId, 91, slots[0]);
  await ageDeliveries(stack, locked.userId, 91, slots[1]);
  await ageDeliveries(stack, old.userId, 200, slots[2]);
  await ageDeliveries(stack, kept.userId, 89, slots[2]);
  const reader = new pg.Client(stack.databaseUrl);
  await reader.connect();
  await reader.query(`BEGIN; SELECT FROM ${tables[1]}`);

  await stack.restart();
  const state = async () =>
    (
      await stack.sql(`SELECT pg_relation_size('${tables[0]}')::int AS bytes,
    (SELECT count(*)::int FROM ${tables[1]}) AS locked, (SELECT count(*)::int FROM ${tables[2]}) AS mixed`)
    )[0];
  await until(async () => JSON.stringify(await state()) === '{"bytes":0,"locked":1,"mixed":1}');
  await delivered();
  await reader.end();
  expect([(await deliveries(locked.userId)).length, (await deliveries(kept.userId)).length]).toEqual([0, 1]);
});

test('retention deletes the rows of a slot that its role may not truncate', async () => {
  const { userId } = await delivered();
  const slot = (recentSlots(90, 0)[0] + 5) % 16;
  const table = `deliveries_${String(slot).padStart(2, '0')}`;
  await ageDeliveries(stack, userId, 91, slot);
  const role = `${new URL(stack.databaseUrl).pathname.slice(1)}_serving`;
  await stack.sql(`CREATE ROLE ${role} LOGIN PASSWORD 'serving';
    GRANT USAGE ON SCHEMA public TO ${role};
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO ${role};
    GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA public TO ${role};
    GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO ${role}`);
  const url = Object.assign(new URL(stack.databaseUrl), { username: role, password: 'serving' });

  await stack.restart({ DATABASE_URL: url.href });
  await until(async () => (await stack.sql(`SELECT FROM ${table}`)).length === 0);
  expect(await stack.sql(`SELECT FROM pg_stat_activity WHERE usename = '${role}'`)).not.toEqual([]);
  await stack.restart({ DATABASE_URL: stack.databaseUrl });
});

test('the slots that are searched for a repeat cover the whole life of a token', () => {
  const span = (90 * 86_400_000) / 14;
  expect(recentSlots(90, 2, 17 * span + 3_600_000)).toEqual([1, 0]);
  expect(recentSlots(90, 2, 17.5 * span)).toEqual([1]);
  expect(recentSlots(90, 2, 16 * span - 1000)).toEqual([15, 0]);
});
