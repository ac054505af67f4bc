import { to as copyTo } from 'pg-copy-streams';
import { SetupError } from '#config';
import { connect, requireShipped, type Session } from '#database';
import { Problem } from '../../server/http/problem.js';
import { SEALED_COLUMNS } from '../tables.js';
import { isDeployment, refuseIfServed } from './activity.js';
import { columnList, firstDiffering, sequencesIn, tablesIn, summaryOf } from './catalog.js';
import type { Contents, Manifest, Table } from './contents.js';
import { begin, explained, qualified } from './session.js';

const ONE_MOMENT = 'REPEATABLE READ, READ ONLY';

async function keyIdsInUse(session: Session, tables: Table[]): Promise<string[]> {
  const uses = SEALED_COLUMNS.filter(({ table, column }) =>
    tables.some(({ name, columns }) => name === table && columns.includes(column)),
  ).map(({ table, keyIdSql }) => `EXISTS (SELECT FROM ${table} WHERE ${keyIdSql} = k.id)`);
  const { rows } = await session.query<{ id: string }>(
    `SELECT id FROM encryption_keys k WHERE ${uses.join(' OR ')} ORDER BY id`,
  );
  return rows.map(({ id }) => id);
}

async function describe(session: Session, tables: Table[]): Promise<Manifest> {
  const history = await session.query<{ name: string; checksum: string }>(
    `SELECT migration_name AS name, checksum FROM _prisma_migrations
     WHERE finished_at IS NOT NULL AND rolled_back_at IS NULL`,
  );
  const manifest: Manifest = {
    takenAt: new Date().toISOString(),
    migrations: Object.fromEntries(history.rows.map(({ name, checksum }) => [name, checksum])),
    keyIds: await keyIdsInUse(session, tables),
    tables: [],
    sequences: [],
  };
  // Now, and not when a backup that cannot be restored is needed.
  requireShipped(manifest.migrations);
  for (const table of tables) manifest.tables.push({ ...table, ...(await summaryOf(session, table)) });
  // Sequences are outside any snapshot. Read after it began, they are past every value in it.
  for (const name of await sequencesIn(session)) {
    const { rows } = await session.query<{ value: string; called: boolean }>(
      `SELECT last_value::text AS value, is_called AS called FROM ${qualified(session, name)}`,
    );
    manifest.sequences.push(...rows.map((row) => ({ name, ...row })));
  }
  return manifest;
}

async function* rowsOf(session: Session, table: Table, url: string): AsyncGenerator<Buffer> {
  if (table.partitionKey) return;
  const statement = `COPY ${qualified(session, table.name)} (${columnList(table)}) TO STDOUT`;
  try {
    // A reader that gives up ends the connection, and the stream reports that too.
    yield* session.client.query(copyTo(statement)).on('error', () => undefined) as AsyncIterable<Buffer>;
  } catch (error) {
    throw explained(error, url);
  }
}

/** It may lack the newest refresh tokens, and the heartbeats that would show a broker at work. */
async function refuseStandby(session: Session): Promise<void> {
  if ((await session.query('SELECT WHERE pg_is_in_recovery()')).rowCount === 0) return;
  throw new SetupError('The source is a standby, which may be behind: point DATABASE_URL at the primary.');
}

async function confirmUnchanged(session: Session, { tables }: Manifest): Promise<void> {
  await session.query('COMMIT');
  await begin(session, ONE_MOMENT);
  await refuseIfServed(session, 'source');
  const changed = await firstDiffering(session, tables);
  if (!changed) return;
  throw new Problem(
    'storage_unavailable',
    `The source's table ${changed} changed during the copy, which was undone: stop whatever writes there, and copy again.`,
  );
}

/**
 * Lends out a database's contents at one moment, from a transaction that cannot write. With `atRest`, that moment
 * has to last until they are confirmed: a refresh token that is rotated in the source is dead in the copy.
 */
export async function withSnapshot<Result>(
  url: string,
  { atRest }: { atRest: boolean },
  use: (contents: Contents) => Promise<Result>,
): Promise<Result> {
  const fail = (error: unknown): never => {
    throw explained(error, url);
  };
  const session = await connect(url).catch(fail);
  const open = async (): Promise<Manifest> => {
    await begin(session, ONE_MOMENT);
    if (atRest) await refuseStandby(session);
    const tables = await tablesIn(session);
    if (!isDeployment(tables)) {
      throw new SetupError(
        'The source holds no deployment: point DATABASE_URL at the database to read, or unset it for the embedded one.',
      );
    }
    // TRUNCATE and ALTER TABLE would show through the snapshot. Writers are not held up.
    await session.query(
      `LOCK ${tables.map(({ name }) => qualified(session, name)).join()} IN ACCESS SHARE MODE`,
    );
    if (atRest) await refuseIfServed(session, 'source');
    return describe(session, tables);
  };
  try {
    const manifest = await open().catch(fail);
    return await use({
      manifest,
      rowsOf: (table) => rowsOf(session, table, url),
      confirm: async () => (atRest ? confirmUnchanged(session, manifest).catch(fail) : undefined),
    });
  } finally {
    await session.end();
  }
}
