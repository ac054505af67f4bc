import { hash, randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { PACKAGE_ROOT, SetupError } from '#config';

const DIRECTORY = join(PACKAGE_ROOT, 'prisma', 'migrations');
// The lock that `prisma migrate` takes, so that the two never run together either.
const PRISMA_MIGRATE_LOCK = 72707369;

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

interface Migration {
  name: string;
  sql: string;
  checksum: string;
}

export interface MigrationStatus {
  applied: string[];
  pending: string[];
}

function shippedMigrations(): Migration[] {
  const names = readdirSync(DIRECTORY).filter((name) => /^\d/.test(name));
  return names.sort().map((name) => {
    const sql = readFileSync(join(DIRECTORY, name, 'migration.sql'), 'utf8');
    return { name, sql, checksum: hash('sha256', sql, 'hex') };
  });
}

async function appliedChecksums(client: pg.Client | pg.Pool): Promise<Map<string, string>> {
  const history = await client.query(`SELECT WHERE to_regclass('_prisma_migrations') IS NOT NULL`);
  if (history.rowCount === 0) return new Map();
  const { rows } = await client.query<{ migration_name: string; checksum: string }>(
    `SELECT migration_name, checksum FROM _prisma_migrations
     WHERE finished_at IS NOT NULL AND rolled_back_at IS NULL ORDER BY 1`,
  );
  return new Map(rows.map((row) => [row.migration_name, row.checksum]));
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

export async function migrationStatus(pool: pg.Pool): Promise<MigrationStatus> {
  const applied = await appliedChecksums(pool);
  return { applied: [...applied.keys()], pending: pendingAfter(applied).map(({ name }) => name) };
}

/** Applies what is pending, all or nothing, and returns the names. Needs no Prisma engine download. */
export async function migrate(databaseUrl: string): Promise<string[]> {
  // A connection of its own, because a migration may take longer than the pool lets a query run.
  const client = new pg.Client({ connectionString: databaseUrl, connectionTimeoutMillis: 10_000 });
  client.on('error', () => undefined);
  await client.connect();
  try {
    if (pendingAfter(await appliedChecksums(client)).length === 0) return [];
    await client.query('BEGIN');
    await client.query('SELECT pg_advisory_xact_lock($1)', [PRISMA_MIGRATE_LOCK]);
    await client.query(HISTORY_TABLE);
    const pending = pendingAfter(await appliedChecksums(client));
    for (const { name, sql, checksum } of pending) {
      await client.query(sql);
      await client.query(
        `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count)
         VALUES ($1, $2, $3, clock_timestamp(), 1)`,
        [randomUUID(), checksum, name],
      );
    }
    await client.query('COMMIT');
    return pending.map(({ name }) => name);
  } finally {
    await client.end();
  }
}
