import pg from 'pg';
import type { Table, Summary } from './contents.js';
import type { Session } from '#database';
import { qualified } from './session.js';

const IN_SCHEMA = `c.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = $1)
  AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')`;

export async function tablesIn(session: Session): Promise<Table[]> {
  const { rows } = await session.query<Table>(
    `SELECT c.relname AS name, pg_get_partkeydef(c.oid) AS "partitionKey", pg_get_expr(c.relpartbound, c.oid) AS bound,
       (SELECT p.relname FROM pg_inherits JOIN pg_class p ON p.oid = inhparent
        WHERE inhrelid = c.oid AND c.relispartition) AS parent,
       ARRAY(SELECT attname::text FROM pg_attribute
             WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum) AS columns
     FROM pg_class c WHERE c.relkind IN ('r', 'p') AND ${IN_SCHEMA}
     ORDER BY (SELECT count(*) FROM pg_partition_ancestors(c.oid) WHERE relid <> c.oid), c.relname`,
    [session.schema],
  );
  return rows;
}

export async function sequencesIn(session: Session): Promise<string[]> {
  const { rows } = await session.query<{ name: string }>(
    `SELECT c.relname AS name FROM pg_class c WHERE c.relkind = 'S' AND ${IN_SCHEMA} ORDER BY 1`,
    [session.schema],
  );
  return rows.map(({ name }) => name);
}

export function columnList({ columns }: Table): string {
  return columns.map(pg.escapeIdentifier).join(', ');
}

/** Postgres computes it from the rows as stored. It is a sum, so their order does not matter and nothing is sorted. */
export async function summaryOf(session: Session, table: Table): Promise<Summary> {
  const hash = `sha256(convert_to(to_json(ROW(${columnList(table)}))::text, 'UTF8'))`;
  const { rows } = await session.query<{ count: string; sum: string | null }>(
    `SELECT count(*), sum(('x' || encode(substr(${hash}, 1, 8), 'hex'))::bit(64)::bigint)
     FROM ONLY ${qualified(session, table.name)}`,
  );
  return { rows: Number(rows[0]?.count), checksum: rows[0]?.sum ?? '0' };
}

/** The first of the tables that does not hold exactly the rows that were tallied. */
export async function firstDiffering(
  session: Session,
  tables: (Table & Summary)[],
): Promise<string | undefined> {
  for (const table of tables) {
    const { rows, checksum } = await summaryOf(session, table);
    if (rows !== table.rows || checksum !== table.checksum) return table.name;
  }
  return undefined;
}

export interface Suspension {
  off: string;
  on: string;
}

/**
 * Statements that take the tables' triggers and foreign keys out of the way, and put them back. A trigger would count
 * rows that are counted already. Without the keys, tables load in any order, cycles too, and adding them checks every
 * row. The tables' owner may do both, whereas session_replication_role needs a superuser.
 */
export async function suspensionsFor(session: Session, tables: Table[]): Promise<Suspension[]> {
  const { rows } = await session.query<Suspension>(
    `SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS off,
       format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)) AS on
     FROM pg_constraint WHERE contype = 'f' AND conparentid = 0 AND conrelid = ANY($1::regclass[])
     UNION ALL
     SELECT format('ALTER TABLE ONLY %s DISABLE TRIGGER %I', tgrelid::regclass, tgname),
       format('ALTER TABLE ONLY %s ENABLE %s TRIGGER %I', tgrelid::regclass,
         CASE tgenabled WHEN 'A' THEN 'ALWAYS' WHEN 'R' THEN 'REPLICA' END, tgname)
     FROM pg_trigger WHERE NOT tgisinternal AND tgenabled <> 'D' AND tgrelid = ANY($1::regclass[])`,
    [tables.map(({ name }) => qualified(session, name))],
  );
  return rows;
}
