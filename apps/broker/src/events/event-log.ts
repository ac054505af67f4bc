import { Injectable } from '@nestjs/common';
import { Database, type Transaction } from '#database';
import { type BrokerEvent, CONNECTION_EVENTS } from './event.js';

/** Writes an event to the audit log and the webhook queue, in the transaction of the change that it tells of. */
@Injectable()
export class EventLog {
  constructor(private readonly database: Database) {}

  async record(event: BrokerEvent, transaction: Transaction = this.database.prisma): Promise<void> {
    const { type, userId = null, provider = null, actor, detail } = event;
    const workspace = event.workspace || null;
    await transaction.$executeRaw`
      INSERT INTO audit_events (type, user_id, provider, workspace, api_key_id, api_key_name, detail)
      VALUES (${type}, ${userId}, ${provider}, ${workspace}, ${actor?.id ?? null}, ${actor?.name ?? null},
        ${detail ? JSON.stringify(detail) : null}::jsonb)`;
    if (!CONNECTION_EVENTS.some((name) => name === type)) return;

    const data = {
      userId,
      provider,
      workspace,
      status: detail?.status ?? null,
      reason: detail?.reason ?? null,
    };
    // The lock keeps a webhook that is being deleted from failing the change itself.
    await transaction.$executeRaw`
      INSERT INTO webhook_deliveries (webhook_id, type, data)
      SELECT id, ${type}, ${JSON.stringify(data)}::jsonb FROM webhooks
      WHERE events = '{}' OR ${type} = ANY(events)
      FOR KEY SHARE`;
  }

  async erasedSince(userId: string, since: Date, transaction: Transaction): Promise<boolean> {
    const rows = await transaction.$queryRaw<unknown[]>`
      SELECT 1 FROM erasures WHERE user_hash = sha256(convert_to(${userId}, 'UTF8')) AND at > ${since} FOR KEY SHARE`;
    return rows.length > 0;
  }

  /**
   * Comes first in an erasure: waits for those who are writing a user's id, and makes the next ones see it. They
   * read FOR KEY SHARE, which this lock conflicts with; a running backup's plain read it does not.
   */
  async beginErasure(userId: string, transaction: Transaction): Promise<void> {
    await transaction.$executeRaw`LOCK TABLE erasures IN EXCLUSIVE MODE`;
    await transaction.$executeRaw`
      INSERT INTO erasures (user_hash, at) VALUES (sha256(convert_to(${userId}, 'UTF8')), clock_timestamp())
      ON CONFLICT (user_hash) DO UPDATE SET at = excluded.at`;
  }

  async forgetUser(userId: string, transaction: Transaction): Promise<void> {
    await transaction.auditEvent.updateMany({ where: { userId }, data: { userId: null, workspace: null } });
  }
}
