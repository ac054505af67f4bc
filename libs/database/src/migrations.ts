import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { SetupError } from '#config';
import { connect } from './connection/connector.js';
import type { Session } from './connection/session.js';
import { revocableGrants, revokeForeignGrants } from './grants.js';
import { type Migration, shippedMigrations } from './shipped-migrations.js';

// The lock that `prisma migrate` takes, so that the two never run together either.
const PRISMA_MIGRATE_LOCK = 72707369;

// Every query of a serving replica queues behind a migration that waits for its table, so it never waits long.
const TABLE_WAIT = '500ms';
const PAUSE_MS = 1000;
const TIMEOUT_MS = 5 * 60_000;
const LOCK_NOT_AVAILABLE = '55P03';
const DEADLOCK = '40P01';

const HISTORY_TABLE = `
  CREATE TABLE IF NOT EXISTS _prisma_migrations (
    id VARCHAR(36) PRIMARY KEY,
    checksum VARCHAR(64) NOT NULL,
    finished_at TIMESTAMPTZ,
    migration_name VARCHAR(255) NOT NULL,
    logs TEXT,
    rolled_back_at TIMESTAMPTZ,
    started_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    applied_steps_count INTEGER NOT NULL DEFAULT 0
  )`;

export interface MigrationStatus {
  applied: string[];
  pending: string[];
}

async function appliedChecksums(client: Pick<Session, 'query'>): Promise<Map<string, string>> {
  const history = await client.query(`SELECT WHERE to_regclass('_prisma_migrations') IS NOT NULL`);
  if (history.rowCount === 0) return new Map();
  const { rows } = await client.query<{ migration_name: string; checksum: string }>(
    `SELECT migration_name, checksum FROM _prisma_migrations
     WHERE finished_at IS NOT NULL AND rolled_back_at IS NULL ORDER BY 1`,
  );
  return new Map(rows.map((row) => [row.migration_name, row.checksum]));
}

/** The migrations of a history, given as checksums by name. Throws if this release does not have them all. */
export function requireShipped(history: Record<string, string>): Migration[] {
  const wanted = shippedMigrations().filter(({ name, checksum }) => history[name] === checksum);
  const unknown = Object.keys(history).find((name) => !wanted.some((migration) => migration.name === name));
  if (!unknown) return wanted;
  throw new SetupError(
    `The data has had migration ${unknown}, which this release lacks: use the release that wrote it, or pg_dump if it is another application's.`,
  );
}

/**
 * Within the caller's transaction, brings a database to the very version that another one has. The history's rows
 * are left for the caller to copy. Returns whether the database had none of the tables.
 */
export async function replayMigrations(client: Session, history: Record<string, string>): Promise<boolean> {
  const wanted = requireShipped(history);
  await client.query('SELECT pg_advisory_xact_lock($1)', [PRISMA_MIGRATE_LOCK]);
  const applied = await appliedChecksums(client);
  const ahead = [...applied].find(([name, checksum]) => history[name] !== checksum);
  if (ahead) {
    throw new SetupError(
      `The target has had migration ${ahead[0]}, and the data has not: use a database that was never migrated.`,
    );
  }
  await prepareSchema(client);
  await client.query(HISTORY_TABLE);
  for (const { name, sql } of wanted) if (!applied.has(name)) await client.query(sql);
  return applied.size === 0;
}

/** Migrations that only a newer release knows are left alone, so an old replica can restart mid-upgrade. */
function pendingAfter(applied: Map<string, string>): Migration[] {
  const shipped = shippedMigrations();
  const edited = shipped.find(({ name, checksum }) => applied.has(name) && applied.get(name) !== checksum);
  if (edited) {
    throw new SetupError(
      `Migration ${edited.name} differs from the one this database ran: reinstall the broker.`,
    );
  }
  return shipped.filter(({ name }) => !applied.has(name));
}

export async function migrationStatus(pool: Pick<Session, 'query'>): Promise<MigrationStatus> {
  const applied = await appliedChecksums(pool);
  return { applied: [...applied.keys()], pending: pendingAfter(applied).map(({ name }) => name) };
}

interface Rights {
  role: string;
  schema: string;
  exists: boolean;
  mayCreate: boolean;
  /** The owner of the tables, if this role does not have its rights. */
  otherOwner: string | null;
}

const RIGHTS = `
  SELECT quote_ident(current_user) AS role, quote_ident($1) AS schema, n.oid IS NOT NULL AS exists,
    coalesce(has_schema_privilege(n.oid, 'USAGE') AND has_schema_privilege(n.oid, 'CREATE'),
      has_database_privilege(current_database(), 'CREATE')) AS "mayCreate",
    (SELECT relowner::regrole::text FROM pg_class WHERE relnamespace = n.oid AND relname = 'connect_links'
      AND NOT pg_has_role(relowner, 'USAGE')) AS "otherOwner"
  FROM (SELECT) AS one LEFT JOIN pg_namespace n ON nspname = $1`;

/** Creates the schema if it is missing, or says which right the role lacks. */
async function prepareSchema(session: Session): Promise<void> {
  const { rows } = await session.query<Rights>(RIGHTS, [session.schema]);
  const { role, schema, exists, mayCreate, otherOwner } = rows[0]!;
  if (otherOwner) {
    throw new SetupError(
      `The tables in schema ${schema} belong to ${otherOwner}, so ${role} cannot migrate them: run \`osc-broker migrate\` as ${otherOwner}, and grant ${role} the use of the schema and its tables.`,
    );
  }
  if (!mayCreate) {
    const cure = exists
      ? `GRANT USAGE, CREATE ON SCHEMA ${schema} TO ${role}`
      : `CREATE SCHEMA ${schema} AUTHORIZATION ${role}`;
    throw new SetupError(
      `The role ${role} may not create tables in schema ${schema}: have an administrator run \`${cure}\`, or name another with ?schema= in DATABASE_URL.`,
    );
  }
  if (!exists) await session.query(`CREATE SCHEMA ${schema}`);
}

async function applyPending(session: Session): Promise<string[]> {
  const pending = pendingAfter(await appliedChecksums(session));
  if (pending.length === 0) return [];
  await prepareSchema(session);
  await session.query(HISTORY_TABLE);
  for (const { name, sql, checksum } of pending) {
    await session.query(sql);
    await session.query(
      `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count)
       VALUES ($1, $2, $3, clock_timestamp(), 1)`,
      [randomUUID(), checksum, name],
    );
  }
  return pending.map(({ name }) => name);
}

export interface Upgrade {
  migrations: string[];
  /** The roles that lost their access to the tables. */
  revokedFrom: string[];
}

/** One transaction, so that no other role ever sees a new table with the grants that it was born with. */
async function tryUpgrade(databaseUrl: string, revoke: boolean): Promise<Upgrade> {
  // A connection of its own, because a migration may take longer than the pool lets a query run.
  const session = await connect(databaseUrl);
  try {
    const current = pendingAfter(await appliedChecksums(session)).length === 0;
    if (current && (!revoke || (await revocableGrants(session)).length === 0))
      return { migrations: [], revokedFrom: [] };
    await session.query('BEGIN');
    await session.query('SELECT pg_advisory_xact_lock($1)', [PRISMA_MIGRATE_LOCK]);
    // Waiting for that lock does not make this backend notice a schema that its holder created.
    await session.query('SELECT FROM pg_namespace LIMIT 0');
    await session.query(`SET LOCAL lock_timeout TO '${TABLE_WAIT}'`);
    const migrations = await applyPending(session);
    const revokedFrom = revoke ? await revokeForeignGrants(session) : [];
    await session.query('COMMIT');
    return { migrations, revokedFrom };
  } finally {
    await session.end();
  }
}

/** Called each time that a migration has had to let go of a table. Throw to give up. */
type OnBlocked = () => Promise<void>;

async function upgrade(
  databaseUrl: string,
  { revoke, onBlocked }: { revoke: boolean; onBlocked?: OnBlocked },
): Promise<Upgrade> {
  const deadline = performance.now() + TIMEOUT_MS;
  while (performance.now() < deadline) {
    try {
      return await tryUpgrade(databaseUrl, revoke);
    } catch (error) {
      const { code } = error as { code?: string };
      if (code !== LOCK_NOT_AVAILABLE && code !== DEADLOCK) throw error;
    }
    await onBlocked?.();
    await sleep(PAUSE_MS);
  }
  throw new SetupError(
    'A long transaction, such as a dump, has held a table for five minutes, so nothing was migrated: start again once it has ended.',
  );
}

/**
 * Applies what is pending, all or nothing, and returns the names. Needs no Prisma engine download. Leaves grants
 * alone, since the owner may be migrating for a broker that serves as another role.
 */
export async function migrate(databaseUrl: string): Promise<string[]> {
  return (await upgrade(databaseUrl, { revoke: false })).migrations;
}

/** For the role that serves: migrates and, where it is the owner, takes back what other roles were granted. */
export function migrateAndProtect(databaseUrl: string, onBlocked?: OnBlocked): Promise<Upgrade> {
  return upgrade(databaseUrl, { revoke: true, onBlocked });
}
