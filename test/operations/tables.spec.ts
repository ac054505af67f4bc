import { TABLES } from '../../apps/broker/src/operations/tables.js';
import { createDatabase, query } from '../support/database.js';

const NAMES_A_USER = /(^|_)(user|owner|subject|email)(_|$)/;
let columns;

beforeAll(async () => {
  columns = await query(
    await createDatabase(),
    `SELECT relname AS table, attname AS column, relname || '.' || attname AS name, atttypid::regtype::text AS type
     FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
     WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition`,
  );
});

const namesOf = (list) => list.map(({ name }) => name).sort();
const erasures = TABLES.flatMap(({ name, erasure = {} }) =>
  Object.entries(erasure).map(([column, action]) => ({ name: `${name}.${column}`, action })),
);
// A user's id is text, so a UUID is not one.
const namesAUser = ({ column, type }) => NAMES_A_USER.test(column) && type !== 'uuid';

test('every table of the migrated database is declared, once', () => {
  expect(namesOf(TABLES)).toEqual([...new Set(columns.map(({ table }) => table))].sort());
});

test('every column that names a user says what an erasure does with it', () => {
  const declared = namesOf(erasures);
  expect(namesOf(columns.filter(namesAUser)).filter((name) => !declared.includes(name))).toEqual([]);
});

test('an erasure compares the id only with columns that hold it, and expiry only times', () => {
  const typeOf = (wanted) => columns.find(({ name }) => name === wanted)?.type;
  expect(erasures.filter(({ name }) => typeOf(name) === undefined)).toEqual([]);
  const compared = erasures.filter(({ action }) => typeof action === 'string');
  expect(compared.filter(({ name }) => typeOf(name) !== 'text' || name.endsWith('_hash'))).toEqual([]);
  const expiries = TABLES.flatMap(({ name, expiry }) => (expiry ? `${name}.${expiry.column}` : []));
  expect(expiries.filter((name) => typeOf(name) !== 'timestamp with time zone')).toEqual([]);
});

test("every binary column but a user's hash is declared as sealed, by its own table", () => {
  const sealed = TABLES.flatMap(({ name, sealed = [] }) =>
    sealed.filter(({ table }) => table === name).map(({ column }) => `${name}.${column}`),
  );
  const binary = columns.filter(({ column, type }) => type === 'bytea' && column !== 'user_hash');
  expect(sealed.sort()).toEqual(namesOf(binary));
});

test.each([
  [
    'an erasure',
    ({ erasure = {} }) => Object.values(erasure).some((action) => typeof action === 'string'),
    ['connect_links', 'flows', 'device_flows', 'sessions', 'revocations'],
  ],
  ['a disconnect', ({ onDisconnect }) => onDisconnect, ['connect_links', 'device_flows']],
  ['end-sessions', ({ sessions }) => sessions, ['user_keys', 'sessions', 'console_sessions']],
])('%s takes its locks in the order that earlier releases do', (_name, writesTo, released) => {
  const order = TABLES.filter(writesTo).map(({ name }) => name);
  expect(order.filter((name) => released.includes(name))).toEqual(released);
});
