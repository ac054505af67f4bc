import { SetupError } from '#config';
import { replayMigrations, revokeForeignGrants, type Session } from '#database';
import { TABLES } from '../tables.js';
import { isDeployment, refuseIfServed } from './activity.js';
import { tablesIn } from './catalog.js';
import type { Manifest, Table } from './contents.js';
import { qualified } from './session.js';

/** A row in any other table is somebody's data. */
const BOOKKEEPING = TABLES.filter(({ bookkeeping }) => bookkeeping).map(({ name }) => name);

async function refuseIfFilled(session: Session, tables: Table[]): Promise<void> {
  for (const { name, parent } of tables) {
    if (parent || BOOKKEEPING.includes(name)) continue;
    if ((await session.query(`SELECT FROM ${qualified(session, name)} LIMIT 1`)).rowCount === 0) continue;
    throw new SetupError(
      `The target is not empty, as its table ${name} has rows: use a new database, since nothing is ever overwritten.`,
    );
  }
}

async function claim(session: Session, existing: Table[]): Promise<void> {
  if (existing.length === 0) return;
  // Before the lock too, so that a database in use is refused without being held up.
  await refuseIfFilled(session, existing);
  if (!isDeployment(existing)) {
    throw new SetupError(
      `The target has a table ${existing[0]?.name} that no broker created: use a database or a schema of the broker's own.`,
    );
  }
  await refuseIfServed(session, 'target');
  await session
    .query(`LOCK ${existing.map(({ name }) => qualified(session, name)).join()}`)
    .catch((error: unknown) => {
      if ((error as { code?: string }).code !== '55P03') throw error;
      throw new SetupError('The target is in use, or is the source itself: name a new database.');
    });
  await refuseIfFilled(session, existing);
}

/** Partitions may be made as time goes by, or be bounded by the day of a migration, so they follow the source's. */
async function matchPartitions(session: Session, wanted: Table[]): Promise<void> {
  const at = (name: string): string => qualified(session, name);
  const existing = await tablesIn(session);
  const named = (tables: Table[], name: string | null): Table | undefined =>
    tables.find((t) => t.name === name);
  const isSame = (a?: Table, b?: Table): boolean => a?.parent === b?.parent && a?.bound === b?.bound;
  for (const table of existing.toReversed()) {
    const { name, parent } = table;
    if (!parent || !named(wanted, parent) || isSame(table, named(wanted, name))) continue;
    await session.query(`ALTER TABLE ${at(parent)} DETACH PARTITION ${at(name)}`);
    if (!named(wanted, name)) await session.query(`DROP TABLE ${at(name)}`);
  }
  for (const table of wanted) {
    const { name, parent, bound, partitionKey } = table;
    if (!parent || !named(existing, parent) || isSame(table, named(existing, name))) continue;
    await session.query(
      named(existing, name)
        ? `ALTER TABLE ${at(parent)} ATTACH PARTITION ${at(name)} ${bound}`
        : `CREATE TABLE ${at(name)} PARTITION OF ${at(parent)} ${bound} ${partitionKey ? `PARTITION BY ${partitionKey}` : ''}`,
    );
    existing.push(table);
  }
}

export interface PreparedTarget {
  /** Those that the source and the target now both have. */
  tables: Table[];
  revokedFrom: string[];
}

/**
 * Within the session's transaction, gives an empty database the source's structure. Other applications' tables are
 * not touched, and nor are the grants on tables that were migrated beforehand, which may be for the role that serves.
 */
export async function prepareTarget(session: Session, manifest: Manifest): Promise<PreparedTarget> {
  const shared = async (): Promise<Table[]> =>
    (await tablesIn(session)).filter((table) => manifest.tables.some(({ name }) => name === table.name));
  await claim(session, await shared());
  const isNew = await replayMigrations(session, manifest.migrations);
  await matchPartitions(session, manifest.tables);
  // Default privileges, such as Supabase's, would open the copy to other roles until a broker first starts on it.
  return { tables: await shared(), revokedFrom: isNew ? await revokeForeignGrants(session) : [] };
}
