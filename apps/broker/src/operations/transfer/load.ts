import { from as copyFrom } from 'pg-copy-streams';
import { SetupError } from '#config';
import { connect, type Session } from '#database';
import { dropHeartbeats } from './activity.js';
import { columnList, firstDiffering, sequencesIn, suspensionsFor } from './catalog.js';
import type { Contents, Manifest, Table } from './contents.js';
import { prepareTarget } from './prepare-target.js';
import { begin, explained, qualified } from './session.js';

export interface LoadReport {
  /** The number of rows in each table. */
  tables: Record<string, number>;
  /** Tables that no migration creates, and so are not the broker's. */
  leftOut: string[];
  /** Roles that the database's default privileges would have let in. */
  revokedFrom: string[];
}

/** Not `pipeline`, which destroys the stream on a failure, and pg-copy-streams then throws outside any promise. */
async function fill(session: Session, table: Table, rows: AsyncIterable<Buffer>): Promise<void> {
  const statement = `COPY ${qualified(session, table.name)} (${columnList(table)}) FROM STDIN`;
  const sink = session.client.query(copyFrom(statement));
  let failure: Error | undefined;
  let wake = (): void => undefined;
  sink.on('error', (error) => {
    failure ??= error;
    wake();
  });
  const step = async (act: (done: () => void) => void): Promise<void> => {
    if (!failure) await new Promise<void>((resolve) => act((wake = resolve)));
    if (failure) throw failure;
  };
  for await (const chunk of rows) await step((done) => sink.write(chunk, done));
  await step((done) => sink.end(done));
}

async function discard(rows: AsyncIterable<Buffer>): Promise<void> {
  for await (const chunk of rows) void chunk;
}

async function setSequences(session: Session, sequences: Manifest['sequences']): Promise<void> {
  const existing = await sequencesIn(session);
  for (const { name, value, called } of sequences.filter(({ name }) => existing.includes(name))) {
    // Unlike setval alone, this is undone with the transaction.
    await session.query(`ALTER SEQUENCE ${qualified(session, name)} RESTART`);
    await session.query('SELECT setval($1, $2, $3)', [qualified(session, name), value, called]);
  }
}

async function loadInto(session: Session, contents: Contents): Promise<LoadReport> {
  const { manifest } = contents;
  await begin(session, 'READ COMMITTED');
  // The source may be deleted as soon as this has been reported done.
  await session.query(
    `SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`,
  );
  const { tables: prepared, revokedFrom } = await prepareTarget(session, manifest);
  const tables = manifest.tables.filter((table) => prepared.some(({ name }) => name === table.name));
  const all = tables.map(({ name }) => qualified(session, name)).join();
  const suspensions = await suspensionsFor(session, tables);

  await session.query('SET CONSTRAINTS ALL IMMEDIATE');
  for (const { off } of suspensions) await session.query(off);
  await session.query(`TRUNCATE ${all}`);
  for (const table of manifest.tables) {
    const rows = contents.rowsOf(table);
    await (tables.includes(table) && !table.partitionKey ? fill(session, table, rows) : discard(rows));
  }
  for (const { on } of suspensions) await session.query(on);
  await setSequences(session, manifest.sequences);
  await session.query(`ANALYZE ${all}`);

  const differing = await firstDiffering(session, tables);
  if (differing) {
    throw new SetupError(
      `Table ${differing} arrived with other rows than it left with, so nothing was kept: try a new database, or another backup.`,
    );
  }
  await contents.confirm();
  await dropHeartbeats(session);
  await session.query('COMMIT');
  return {
    tables: Object.fromEntries(tables.map(({ name, rows }) => [name, rows])),
    leftOut: manifest.tables.filter((table) => !tables.includes(table)).map(({ name }) => name),
    revokedFrom,
  };
}

/**
 * Fills an empty database and checks it, in one transaction, so that a failure at any point leaves it as it was.
 * `setting` is what the operator knows the URL as.
 */
export async function load(contents: Contents, url: string, setting?: string): Promise<LoadReport> {
  let session: Session | undefined;
  try {
    session = await connect(url, { needsWrites: true });
    return await loadInto(session, contents);
  } catch (error) {
    throw explained(error, url, setting);
  } finally {
    await session?.end();
  }
}
