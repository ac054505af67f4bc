// The clauses that decide who may write a connection's row, each tried straight against Postgres.
import { randomBytes } from 'node:crypto';
import { Database } from '#database';
import { Keyring } from '#keyring';
import { ConnectionsRepository } from '../../apps/broker/src/grants/connections/rules/connections.repository.js';
import { EndingsRepository } from '../../apps/broker/src/grants/connections/rules/endings.repository.js';
import { LeasesRepository } from '../../apps/broker/src/grants/connections/rules/leases.repository.js';
import { OwnersRepository } from '../../apps/broker/src/grants/connections/rules/owners.repository.js';
import { RefreshResultsRepository } from '../../apps/broker/src/grants/connections/rules/refresh-results.repository.js';
import { RemovalsRepository } from '../../apps/broker/src/grants/connections/rules/removals.repository.js';
import { TokenReader } from '../../apps/broker/src/grants/connections/token-reader.js';
import { REFRESH_TOKEN, TokenSealer } from '../../apps/broker/src/grants/connections/token-sealer.js';
import { EventLog } from '../../apps/broker/src/events/event-log.js';
import { Pseudonyms } from '../../apps/broker/src/events/audit/pseudonyms.js';
import { RevocationsRepository } from '../../apps/broker/src/grants/revocation/revocations.repository.js';
import { TABLES } from '../../apps/broker/src/operations/tables.js';
import { createDatabase } from '../support/database.js';

const OWNER = { userId: 'u', provider: 'corp', workspace: '' };
const TERMS = { leaseMs: 60_000, abandonedBefore: null };
const ALLOWANCE = { burst: 2, intervalMs: 60_000 };
const FAILURE = {
  status: 'active',
  refreshAt: null,
  failures: 1,
  doubt: null,
  error: { code: 'x', detail: 'x' },
};
const ago = (seconds) => new Date(Date.now() - seconds * 1000);
const keyring = new Keyring([randomBytes(32)]);
const sealer = new TokenSealer(keyring);
let database, connections, leases, results, removals;

beforeAll(async () => {
  database = new Database({ url: await createDatabase(), poolSize: 4 });
  const events = new EventLog(database, new Pseudonyms(database, keyring));
  const endings = new EndingsRepository(database, events);
  const revocations = new RevocationsRepository(database, keyring, events, { all: [] });
  connections = new ConnectionsRepository(
    database,
    sealer,
    events,
    endings,
    revocations,
    new OwnersRepository(database),
  );
  leases = new LeasesRepository(database, sealer);
  results = new RefreshResultsRepository(
    database,
    sealer,
    events,
    revocations,
    new OwnersRepository(database),
  );
  removals = new RemovalsRepository(database, events, sealer, endings, revocations, TABLES);
});
afterAll(() => database.close());

const sql = async (text) => (await database.pool.query(text)).rows;
const row = async () => (await sql('SELECT * FROM connections'))[0];
const storedToken = async () => sealer.open(REFRESH_TOKEN, OWNER, (await row()).refresh_token);
const claim = async (terms = TERMS) => (await leases.claimDue('corp', 10, terms, false))[0];
const rotation = (refreshToken) => ({
  ...{ status: 'active', refreshAt: ago(1), failures: 0, doubt: null, refreshToken },
  access: { token: 'access', expiresAt: ago(-3600), lifetimeSeconds: 3600 },
});

function store(refreshToken, fields = {}) {
  const times = {
    grantedAt: ago(0.01),
    begunAt: ago(100),
    expiresAt: ago(-3600),
    refreshAt: ago(1),
    lifetimeSeconds: 3600,
  };
  const rest = { scopes: [], clientId: null, callerIds: [], cause: { reason: 'test' } };
  return connections.store({ ...OWNER, ...times, ...rest, accessToken: 'access', refreshToken, ...fields });
}

async function takeOver() {
  await sql(`UPDATE connections SET lease_until = now() - interval '1 min'`);
  return claim({ ...TERMS, abandonedBefore: ago(10) });
}

beforeEach(async () => {
  await sql('DELETE FROM connections; DELETE FROM disconnects; DELETE FROM erasures');
  await store('first', { grantedAt: ago(60) });
});

describe('a grant', () => {
  test('that is written late does not replace a newer one', async () => {
    await store('older', { grantedAt: ago(90) });
    expect(await storedToken()).toBe('first');
    await store('newer');
    expect(await storedToken()).toBe('newer');
  });

  test('replaces one that is dated in the future, as after the clock was set back', async () => {
    await sql(`UPDATE connections SET granted_at = now() + interval '1 hour'`);
    await store('next');
    expect(await storedToken()).toBe('next');
  });

  test('heals a dead connection, and frees it of its lease and its doubt', async () => {
    await claim();
    await sql(
      `UPDATE connections SET status = 'needs_reconnect', refresh_at = NULL, failures = 3, doubt = 'reply_lost'`,
    );
    await store('next');
    expect(await row()).toMatchObject({ status: 'active', failures: 0, doubt: null, lease_id: null });
  });

  test.each([
    ['disconnected', () => removals.disconnect(OWNER, { reason: 'test' })],
    ['erased', () => removals.eraseUser('u', { id: 'admin', name: 'admin' })],
  ])('is refused if its user was %s after it began, and only then', async (ending, end) => {
    await end();
    expect(await store('late')).toBe(ending);
    expect(await store('next', { begunAt: ago(-1) })).toMatchObject(OWNER);
  });

  test("is not refused for a disconnect of the user's other workspace", async () => {
    await removals.disconnect({ ...OWNER, workspace: 'two' }, { reason: 'test' });
    expect(await store('one', { workspace: 'one' })).toMatchObject({ workspace: 'one' });
    expect(await store('two', { workspace: 'two' })).toBe('disconnected');
  });

  test('is refused if the key that began it has expired', async () => {
    const [{ id }] = await sql(
      `INSERT INTO api_keys (id, name, key_hash, scopes, providers, osc_services, expires_at)
       VALUES (gen_random_uuid(), 'k', 'h', '{}', '{}', '{}', now() - interval '1 s') RETURNING id`,
    );
    expect(await store('next', { callerIds: [id] })).toBe('key_revoked');
  });
});

test("reads that share a statement each get their own user's token at their own provider", async () => {
  const others = [{ provider: 'notes' }, { userId: 'v' }, { userId: 'v', provider: 'notes' }];
  const owners = others.map((other) => ({ ...OWNER, ...other }));
  for (const owner of owners) await store('refresh', owner);
  const reader = new TokenReader(database, sealer);
  const reads = [OWNER, ...owners].map(({ userId, provider }) => reader.read({ userId, provider }));
  expect(await Promise.all(reads)).toMatchObject([OWNER, ...owners]);
});

describe('a lease', () => {
  test('goes to one of many who ask at once', async () => {
    const { id, token_id: tokenId } = await row();
    const asked = [
      claim(),
      claim(),
      leases.claimNow(id, TERMS),
      leases.claimForCaller({ id, tokenId }, TERMS, ALLOWANCE),
    ];
    const late = [
      await Promise.all(asked),
      await claim(),
      await leases.claimNow(id, TERMS),
      await leases.claimForCaller({ id, tokenId }, TERMS, ALLOWANCE),
    ];
    expect(late.flat().filter(Boolean)).toHaveLength(1);
  });

  test('that has run out is taken over only once it counts as abandoned, and leaves a doubt', async () => {
    expect((await claim()).doubt).toBeNull();
    await sql(`UPDATE connections SET lease_until = now() - interval '5 s'`);
    expect(await claim()).toBeUndefined();
    expect(await claim({ ...TERMS, abandonedBefore: ago(10) })).toBeUndefined();
    expect((await takeOver()).doubt).toBe('refresh_interrupted');
  });

  test.each([
    ['for a token that has been replaced', `token_id = 'newer'`],
    ['during a backoff', `failures = 1, refresh_at = now() + interval '1 min'`],
    ['past the allowance', `refresh_at = now() + interval '1 min', forced_until = now() + interval '2 min'`],
    ['of a suspended connection', `status = 'suspended'`],
  ])('is not given to a caller %s', async (_when, change) => {
    const { id, token_id: tokenId } = await row();
    await sql(`UPDATE connections SET ${change}`);
    expect(await leases.claimForCaller({ id, tokenId }, TERMS, ALLOWANCE)).toBeUndefined();
  });

  test('for an early refresh makes the row due, so that the scheduler finishes it after a crash', async () => {
    await sql(`UPDATE connections SET refresh_at = now() + interval '1 hour'`);
    expect(await claim()).toBeUndefined();
    await leases.claimNow((await row()).id, TERMS);
    expect(await takeOver()).toBeDefined();
  });
});

describe("a refresh's result", () => {
  test.each([FAILURE, { ...FAILURE, status: 'needs_reconnect' }])(
    'that is a failure needs the lease: $status',
    async (failure) => {
      const lost = await claim();
      const { leaseId } = await takeOver();
      expect(await results.save(lost, failure)).toBe(false);
      expect(await row()).toMatchObject({ status: 'active', lease_id: leaseId, failures: 0 });
    },
  );

  test('that has new tokens is written even without the lease, and outlives the failure that follows', async () => {
    const lost = await claim();
    const next = await takeOver();
    expect(await results.save(lost, rotation('second'))).toBe(true);
    expect(await results.save(next, { ...FAILURE, status: 'needs_reconnect' })).toBe(false);
    expect([await storedToken(), (await row()).status]).toEqual(['second', 'active']);
  });

  test('does not undo a later refresh when it is repeated', async () => {
    const first = await claim();
    await results.save(first, rotation('second'));
    await results.save(await claim(), rotation('third'));
    expect(await results.save(first, rotation('second'))).toBe(false);
    expect(await storedToken()).toBe('third');
  });

  test('loses to a new grant', async () => {
    const lease = await claim();
    await store('signed in again');
    expect(await results.save(lease, rotation('second'))).toBe(false);
    expect(await storedToken()).toBe('signed in again');
  });

  test('that heals a connection which was given up meanwhile is recorded', async () => {
    const lost = await claim();
    await results.save(await takeOver(), { ...FAILURE, status: 'needs_reconnect' });
    await sql('DELETE FROM audit_events');
    await results.save(lost, rotation('second'));
    expect(await sql('SELECT type FROM audit_events')).toEqual([{ type: 'connection.recovered' }]);
  });

  test('that changes the status is recorded once', async () => {
    await sql('DELETE FROM audit_events');
    const lease = await claim();
    for (let count = 0; count < 2; count++) await results.save(lease, { ...FAILURE, status: 'suspended' });
    expect(await sql('SELECT type FROM audit_events')).toEqual([{ type: 'connection.suspended' }]);
  });
});

test('a lease is renewed, even after its end, but only until another has taken the row', async () => {
  const error = { code: 'timeout', detail: 'Still listening.' };
  const first = await claim();
  await sql(`UPDATE connections SET lease_until = now() - interval '1 min'`);
  expect(await leases.renew(first, 60_000, error)).toBe(true);
  expect(await claim({ ...TERMS, abandonedBefore: ago(10) })).toBeUndefined();
  await takeOver();
  expect(await leases.renew(first, 60_000, error)).toBe(false);
});
