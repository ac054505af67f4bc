import { STOPPED_SERVICES } from '../../callers/stops/stopped.js';
import type { Status } from './connection.js';

interface Field<Value> {
  /** Must yield no tab or line break. Ids and scopes have no control characters; encode anything that might. */
  sql: string;
  /** NULL arrives as an empty text. */
  read: (text: string) => Value;
}

function text<Value extends string = string>(sql: string): Field<Value> {
  return { sql, read: (value) => value as Value };
}

function number(sql: string): Field<number> {
  return { sql, read: Number };
}

function optional<Value>({ sql, read }: Field<Value>): Field<Value | null> {
  return { sql, read: (value) => (value === '' ? null : read(value)) };
}

function time(column: string): Field<number> {
  return number(`(date_part('epoch', ${column}) * 1000)::bigint`);
}

function words(column: string): Field<string[]> {
  return { sql: `array_to_string(${column}, ' ')`, read: (value) => (value === '' ? [] : value.split(' ')) };
}

/** All that a token read takes from `connections`. The statement, its parser and the type follow from this list. */
const FIELDS = {
  id: text('id'),
  userId: text('user_id'),
  provider: text('provider'),
  workspace: text('workspace'),
  status: text<Status>('status'),
  tokenId: text('token_id'),
  sealedHex: text(`encode(access_token, 'hex')`),
  scopes: words('scopes'),
  expiresAt: optional(time('expires_at')),
  lifetimeSeconds: optional(number('lifetime_seconds')),
  grantedAt: time('granted_at'),
  /** When the connection before this one ended. */
  notBefore: optional(time('not_before')),
  stoppedServices: text(STOPPED_SERVICES),
  /** Few connections have any, and it is parsed only where it decides a host. */
  accountJson: text(
    `CASE WHEN params <> '{}' OR metadata <> '{}' THEN jsonb_build_object('params', params, 'metadata', metadata) END`,
  ),
};

/** Times named `…At` are on the database's clock; `…Local` ones on `performance.now()`, erring early. */
export type StoredToken = { [Name in keyof typeof FIELDS]: ReturnType<(typeof FIELDS)[Name]['read']> } & {
  expiresLocal: number;
};

const ENTRIES: [string, Field<unknown>][] = Object.entries(FIELDS);

/**
 * Takes user ids and providers. Yields one text: a line with the time, then a line per connection with tabs between
 * its fields, which serves 12% more reads a second than rows do. The subquery hides the ids from the planner, so that
 * it keeps one plan, and no index can serve array_position, so that the plan is by user.
 * The SQL function `read_tokens` in the migrations is there only for replicas of earlier releases.
 */
export const READ_TOKENS = `
  SELECT concat_ws(E'\\n', ${time('now()').sql}, nullif(array_to_string(ARRAY(
    SELECT format('${ENTRIES.map(() => '%s').join('\t')}', ${ENTRIES.map(([, { sql }]) => sql).join(', ')})
    FROM connections
    WHERE user_id = ANY((SELECT $1::text[])::text[]) AND array_position($2::text[], provider) > 0), E'\\n'), ''))`;

/** `askedAt` is when the statement was sent, on `performance.now()`. */
export function parseTokens(result: string, askedAt: number): StoredToken[] {
  const [now, ...lines] = result.split('\n');
  return lines.map((line) => {
    const values = line.split('\t');
    const fields: Record<string, unknown> = {};
    ENTRIES.forEach(([name, { read }], index) => (fields[name] = read(values[index]!)));
    const token = fields as StoredToken;
    token.expiresLocal = (token.expiresAt ?? Infinity) - Number(now) + askedAt;
    return token;
  });
}
