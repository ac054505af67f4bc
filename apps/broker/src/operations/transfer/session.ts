import pg from 'pg';
import { SetupError } from '#config';
import { describeDatabaseFault, type Session } from '#database';
import { Problem } from '../../server/http/problem.js';

/** Rows travel and are compared as text, which these decide; and a copy takes as long as it takes. */
const SETTINGS = {
  client_encoding: 'UTF8',
  TimeZone: 'UTC',
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  bytea_output: 'hex',
  extra_float_digits: '1',
  array_nulls: 'on',
  standard_conforming_strings: 'on',
  // A policy that hides rows then gives an error, and not half a table.
  row_security: 'off',
  statement_timeout: '0',
  transaction_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  lock_timeout: '15s',
};

/** The settings are local to the transaction, so they hold behind a pooler and outlast nothing. */
export async function begin(session: Session, mode: string): Promise<void> {
  // The URL's query_timeout is meant for a broker that serves.
  session.timeoutMs = undefined;
  await session.query(`BEGIN ISOLATION LEVEL ${mode}`);
  await session.query(
    'SELECT set_config(key, value, true) FROM json_each_text($1) JOIN pg_settings ON name = key',
    [JSON.stringify(SETTINGS)],
  );
}

export function qualified({ schema }: Session, name: string): string {
  return `${pg.escapeIdentifier(schema)}.${pg.escapeIdentifier(name)}`;
}

/** With two databases in play, a failure has to say which one it was. */
export function explained(error: unknown, url: string, setting = 'DATABASE_URL'): Error {
  if (error instanceof SetupError || error instanceof Problem) return error;
  const sentence = describeDatabaseFault(error, url).replaceAll('DATABASE_URL', setting);
  return new SetupError(
    setting === 'DATABASE_URL' ? sentence : sentence.replace(', or DATABASE_PASSWORD', ''),
  );
}
