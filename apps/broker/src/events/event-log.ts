import { Injectable } from '@nestjs/common';
import { Database, type Transaction } from '#database';
import { appOf } from '../server/apps/user-id.js';
import { Pseudonyms } from './audit/pseudonyms.js';
import { type BrokerEvent, detailOf, OPT_IN_EVENTS, WEBHOOK_EVENTS } from './event.js';

/** The fields of a detail that hold a provider's words. Those may name the user, so an erasure removes them. */
const QUOTATIONS = ['description', 'detail'];
const ERASED_AT_ONCE = 5000;

/** Writes an event to the audit log and the webhook queue, in the transaction of the change that it tells of. */
@Injectable()
export class EventLog {
  constructor(
    private readonly database: Database,
    private readonly pseudonyms: Pseudonyms,
  ) {}

  async record(event: BrokerEvent, transaction: Transaction = this.database.prisma): Promise<void> {
    const { type, userId = null, provider = null, actor } = event;
    const detail = detailOf(event);
    const workspace = event.workspace || null;
    await transaction.$executeRaw`
      INSERT INTO audit_events (type, user_id, provider, workspace, api_key_id, api_key_name, detail)
      VALUES (${type}, ${userId}, ${provider}, ${workspace}, ${actor?.id ?? null}, ${actor?.name ?? null},
        ${detail ? JSON.stringify(detail) : null}::jsonb)`;
    if (!WEBHOOK_EVENTS.some((name) => name === type)) return;

    const optIn = OPT_IN_EVENTS.some((name) => name === type);
    const { status = null, reason = null, grantEndsAt } = detail ?? {};
    const data = optIn
      ? { userId, ...(provider && { provider, workspace }), ...event.detail }
      : { userId, provider, workspace, status, reason, grantEndsAt };
    // The lock keeps a webhook that is being deleted from failing the change itself.
    await transaction.$executeRaw`
      INSERT INTO webhook_deliveries (webhook_id, type, data)
      SELECT id, ${type}, ${JSON.stringify(data)}::jsonb FROM webhooks
      WHERE app IS NOT DISTINCT FROM ${appOf(userId) ?? null} AND ((events = '{}' AND NOT ${optIn}) OR ${type} = ANY(events))
      FOR KEY SHARE`;
  }

  /** An event about a user who has been erased: under their pseudonym, and for no webhook. */
  async recordErased(event: BrokerEvent & { at?: Date }, transaction: Transaction): Promise<void> {
    const { type, userId = '', provider = null, actor, tokenId = null, at = null } = event;
    const { subjectIsUser, subject, ...rest } = detailOf(event) ?? {};
    const detail = subjectIsUser ? rest : { ...rest, subject };
    const pseudonym = await this.pseudonyms.of(userId, transaction);
    await transaction.$executeRaw`
      WITH recorded AS (
        INSERT INTO audit_events (at, type, provider, api_key_id, api_key_name, token_id, detail)
        VALUES (coalesce(${at}::timestamptz, now()), ${type}, ${provider}, ${actor?.id ?? null}, ${actor?.name ?? null},
          ${tokenId}, ${JSON.stringify(detail)}::jsonb - ${QUOTATIONS}::text[])
        RETURNING at, id)
      INSERT INTO erased_events (at, event_id, pseudonym) SELECT at, id, ${pseudonym} FROM recorded`;
  }

  /** For the outcome of work that began at `begunAt`, and whose user may have been erased since. */
  recordOutcome(event: BrokerEvent, begunAt: Date): Promise<void> {
    return this.database.transaction(async (transaction) => {
      const erased = event.userId && (await this.erasedSince(event.userId, begunAt, transaction));
      await (erased ? this.recordErased(event, transaction) : this.record(event, transaction));
    });
  }

  async erasedSince(userId: string, since: Date, transaction: Transaction): Promise<boolean> {
    const rows = await transaction.$queryRaw<unknown[]>`
      SELECT 1 FROM erasures WHERE user_hash = sha256(convert_to(${userId}, 'UTF8')) AND at > ${since} FOR KEY SHARE`;
    return rows.length > 0;
  }

  /** Before an erasure's transaction, for which every write through the proxy waits: a user may have millions of rows. */
  async forgetActivity(userId: string): Promise<void> {
    const { prisma } = this.database;
    const pseudonym = await this.pseudonyms.of(userId, prisma);
    for (let erased = ERASED_AT_ONCE; erased === ERASED_AT_ONCE;)
      [{ erased }] = await prisma.$queryRaw<[{ erased: number }]>`
        SELECT erase_activity(sha256(convert_to(${userId}, 'UTF8')), ${pseudonym}, ${ERASED_AT_ONCE}::integer) AS erased`;
  }

  /**
   * Comes first in an erasure: waits for those who are writing a user's id, and makes the next ones see it. They
   * read FOR KEY SHARE, which this lock conflicts with; a running backup's plain read it does not.
   */
  async beginErasure(userId: string, transaction: Transaction): Promise<void> {
    await transaction.$executeRaw`LOCK TABLE erasures IN EXCLUSIVE MODE`;
    // For the triggers that take the user's id off their past connections.
    const pseudonym = await this.pseudonyms.of(userId, transaction);
    await transaction.$executeRaw`SELECT set_config('osc_broker.pseudonym', ${pseudonym}, true)`;
    await transaction.$executeRaw`
      INSERT INTO erasures (user_hash, at) VALUES (sha256(convert_to(${userId}, 'UTF8')), clock_timestamp())
      ON CONFLICT (user_hash) DO UPDATE SET at = excluded.at`;
  }

  async forgetUser(userId: string, transaction: Transaction): Promise<void> {
    const pseudonym = await this.pseudonyms.of(userId, transaction);
    await transaction.$executeRaw`
      WITH forgotten AS (
        UPDATE audit_events SET user_id = NULL, workspace = NULL,
          detail = CASE jsonb_typeof(detail) WHEN 'object' THEN detail - ${QUOTATIONS}::text[] ELSE detail END
        WHERE user_id = ${userId} RETURNING at, id)
      INSERT INTO erased_events (at, event_id, pseudonym) SELECT at, id, ${pseudonym} FROM forgotten`;
  }
}
