import { Injectable } from '@nestjs/common';
import { Database } from '#database';
import { hashSecret } from '#keyring';
import { groupBy } from '../../server/runtime/group-by.js';
import { EventLog } from '../event-log.js';
import { type BrokerEvent, detailOf } from '../event.js';

/**
 * Stands before the token's id in the row of a `proxy.used`. The unique index has no type in it, and earlier releases
 * need it as it is, so without this a use and a delivery of one token would suppress each other.
 */
export const PROXIED = 'proxy:';

export interface DeferredEvent {
  event: BrokerEvent;
  /** `performance.now()` when it happened. */
  atLocal: number;
  /** `performance.now()` when the call that it tells of began, if that was earlier. */
  begunAt?: number;
  /** The delivery of a token that may outlive its first record. */
  longLived?: boolean;
  /** For how long its token can have been around. */
  hours?: number;
}

/** Nor has that index a subject, and each counts as a key. So a digest of it follows the id, after a space. */
function storedTokenId({ type, tokenId, actor }: BrokerEvent): string | undefined {
  if (tokenId === undefined) return undefined;
  const id = type === 'proxy.used' ? PROXIED + tokenId : tokenId;
  return actor?.subject === undefined ? id : `${id} ${hashSecret(actor.subject).slice(0, 16)}`;
}

/** Events that differ only in their user and token, as columns: Postgres reads those at half the cost of rows. */
function inColumns(batch: DeferredEvent[]): object[] {
  const now = performance.now();
  const groups = groupBy(
    batch,
    ({ event }) => `${event.type} ${event.provider} ${event.actor?.id} ${JSON.stringify(detailOf(event))}`,
  );
  return [...groups.values()].map((group) => {
    const { event: first } = group[0]!;
    const { type, provider, actor } = first;
    return {
      type,
      provider,
      detail: detailOf(first),
      key_id: actor?.id,
      key_name: actor?.name,
      ages: group.map(({ atLocal }) => Math.ceil(now - atLocal)).join(','),
      durations: group.map(({ atLocal, begunAt = atLocal }) => Math.ceil(atLocal - begunAt)).join(','),
      connection_ids: group.map(({ event }) => event.connectionId).join(','),
      user_ids: group.map(({ event }) => event.userId).join('\n'),
      workspaces: group.map(({ event }) => event.workspace).join('\n'),
      token_ids: group.map(({ event }) => storedTokenId(event)).join(','),
    };
  });
}

/** Writes into `audit_events` what is kept off the request path: refusals, and deliveries that fit no compact row. */
@Injectable()
export class DeferredEventsRepository {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
  ) {}

  async insert(batch: DeferredEvent[]): Promise<void> {
    if (batch.length === 0) return;
    await this.makeRoomForToday(batch.filter(({ longLived }) => longLived).map(({ event }) => event));
    const erased = await this.insertUnlessErased(batch);
    if (erased.length === 0) return;
    await this.database.transaction(async (transaction) => {
      for (const event of erased) await this.events.recordErased(event, transaction);
    });
  }

  /** Returns the events that it left out, because their user has been erased since their call began. */
  private insertUnlessErased(batch: DeferredEvent[]): Promise<(BrokerEvent & { at: Date })[]> {
    // The slack covers a statement that waited for a connection, which makes its events seem younger.
    return this.database.prisma.$queryRaw`
      WITH events AS (
        SELECT at, type, user_id, provider, workspace, key_id, key_name, token_id, detail, erased
        FROM json_to_recordset(${JSON.stringify(inColumns(batch))}::json) AS shared (type text, provider text,
            key_id text, key_name text, detail jsonb, ages text, durations text, connection_ids text, user_ids text,
            workspaces text, token_ids text),
          unnest(string_to_array(ages, ',')::int[], string_to_array(durations, ',')::bigint[],
            string_to_array(connection_ids, ',', '')::uuid[], string_to_array(user_ids, chr(10), ''),
            string_to_array(workspaces, chr(10), ''), string_to_array(token_ids, ',', ''))
            AS own (age, duration, connection_id, user_id, workspace, token_id),
          LATERAL (SELECT now() - age * interval '1 ms' AS at, now() - (age + duration) * interval '1 ms' AS begun_at) timed,
          LATERAL (SELECT (SELECT count(*) > 0 FROM erasures) AND EXISTS (
            SELECT FROM erasures
            WHERE user_hash = sha256(convert_to(user_id, 'UTF8')) AND (
              EXISTS (SELECT FROM past_connections past WHERE past.id = connection_id AND past.user_id IS NULL)
              OR erasures.at > begun_at - interval '5 seconds' AND NOT EXISTS (
                SELECT FROM connections back
                WHERE back.user_id = own.user_id AND back.created_at BETWEEN erasures.at AND begun_at))
            FOR KEY SHARE OF erasures
          ) AS erased) checked
      ), inserted AS (
        INSERT INTO audit_events (at, type, user_id, provider, workspace, api_key_id, api_key_name, token_id, detail)
        SELECT at, type, user_id, provider, workspace, key_id, key_name, token_id, detail FROM events WHERE NOT erased
        ON CONFLICT (user_id, token_id, api_key_id) DO NOTHING
      )
      SELECT at, type, user_id AS "userId", provider, split_part(token_id, ' ', 1) AS "tokenId", detail,
        jsonb_build_object('id', key_id, 'name', key_name) AS actor
      FROM events WHERE erased`;
  }

  /** The unique index allows one record per key and token. Yesterday's moves its token's id out of that index. */
  private async makeRoomForToday(deliveries: BrokerEvent[]): Promise<void> {
    if (deliveries.length === 0) return;
    const keys = deliveries.map((event) => ({
      userId: event.userId,
      tokenId: storedTokenId(event),
      keyId: event.actor?.id,
    }));
    await this.database.prisma.$executeRaw`
      UPDATE audit_events
      SET token_id = NULL,
        detail = coalesce(detail, '{}') || jsonb_build_object('tokenId', split_part(token_id, ' ', 1))
      FROM jsonb_to_recordset(${JSON.stringify(keys)}::jsonb) AS again ("userId" text, "tokenId" text, "keyId" text)
      WHERE user_id = "userId" AND token_id = "tokenId" AND api_key_id = "keyId" AND at < now() - interval '23 hours'`;
  }
}
