// Reads compact rows back as the events that they stand for.
import { Prisma } from '#database';

export const DELIVERY_TYPES = ['token.delivered', 'service_token.delivered', 'proxy.used'];

export interface DeliverySearch {
  /** A statement that gives the ids of connections. */
  connections?: Prisma.Sql;
  /** A condition on `delivery_sources`. */
  sources?: Prisma.Sql;
  since?: Date;
  before?: { at: Date; id: string };
  /** A slot is emptied only when all of it has expired, so the rest is left out here. */
  keepMs: number;
}

const AT = Prisma.sql`timestamptz '2020-01-01Z' + (d.id >> 18) * interval '1 ms'`;
const TOKEN_ID = Prisma.sql`translate(encode(int8send(token_head) || int4send(token_tail), encoding), '+/', '-_')`;

/** A user's connections, present and past, also under `pseudonyms`. */
export function connectionsOf(userId: string, pseudonyms: string[], narrowing: Prisma.Sql): Prisma.Sql {
  return Prisma.sql`
    SELECT id FROM connections WHERE user_id = ${userId} AND ${narrowing}
    UNION ALL
    SELECT id FROM past_connections
    WHERE (user_hash = sha256(convert_to(${userId}, 'UTF8')) OR pseudonym = ANY(${pseudonyms})) AND ${narrowing}`;
}

/** The ids from `first` up to, but not including, `end`. */
function rangeOf({ since, before, keepMs }: DeliverySearch): Record<'first' | 'end', Prisma.Sql> {
  // Within a millisecond, deliveries have higher ids than other events.
  const end = before
    ? Prisma.sql`greatest(delivery_id_at(${before.at}), ${before.id}::bigint)`
    : Prisma.sql`delivery_id_at('infinity')`;
  return {
    first: since ? Prisma.sql`greatest(${idAgo(keepMs)}, delivery_id_at(${since}))` : idAgo(keepMs),
    end,
  };
}

/** Each way to search has an index of its own. OFFSET 0 keeps the planner to it. */
function rowsOf(search: DeliverySearch, take?: number): Prisma.Sql {
  const { connections, sources } = search;
  const { first, end } = rangeOf(search);
  const inTime = Prisma.sql`id >= ${first} AND id < ${end}`;
  const newest = Prisma.sql`ORDER BY id DESC LIMIT ${take ?? null}`;
  if (connections) {
    const ofSources = Prisma.sql`source_id IN (SELECT id FROM delivery_sources WHERE ${sources ?? Prisma.empty})`;
    return Prisma.sql`
      SELECT * FROM (
        SELECT found.* FROM (${connections}) chosen, LATERAL (
          SELECT * FROM deliveries
          WHERE uuid_hash(connection_id) = uuid_hash(chosen.id) AND connection_id = chosen.id OFFSET 0) found) own
      WHERE ${inTime} AND ${sources ? ofSources : Prisma.sql`true`} ${newest}`;
  }
  if (!sources) return Prisma.sql`SELECT * FROM deliveries WHERE ${inTime} ${newest}`;
  return Prisma.sql`
    SELECT found.* FROM (SELECT id AS source FROM delivery_sources WHERE ${sources}) chosen, LATERAL (
      SELECT * FROM deliveries
      WHERE source_id = source AND delivery_moment(id) BETWEEN delivery_moment(${first}) AND delivery_moment(${end})
        AND (${inTime}) IS TRUE
      ORDER BY delivery_moment(id) DESC, id DESC LIMIT ${take ?? null}) found
    ${newest}`;
}

/** With the columns of `audit_events` as they are listed, and the pseudonym. */
export function deliveriesAsEvents(search: DeliverySearch, take?: number): Prisma.Sql {
  return Prisma.sql`(
    SELECT d.id::text AS "id", ${AT} AS at, type, user_id AS "userId", provider, nullif(workspace, '') AS workspace,
      api_key_id AS "apiKeyId", api_key_name AS "apiKeyName", ${TOKEN_ID} AS "tokenId",
      CASE WHEN detail->'subjectIsUser' IS NULL OR user_id IS NULL THEN detail
        ELSE detail || jsonb_build_object('subject', user_id) END - 'subjectIsUser' AS detail,
      pseudonym
    FROM (${rowsOf(search, take)}) d
    JOIN delivery_sources s ON s.id = source_id
    LEFT JOIN LATERAL (
      SELECT user_id, provider, workspace, NULL AS pseudonym FROM connections WHERE id = connection_id
      UNION ALL
      SELECT user_id, provider, workspace, pseudonym FROM past_connections WHERE id = connection_id
      LIMIT 1) owner ON true)`;
}

function idAgo(ms: number): Prisma.Sql {
  return Prisma.sql`delivery_id_at(now() - ${ms} * interval '1 ms')`;
}
