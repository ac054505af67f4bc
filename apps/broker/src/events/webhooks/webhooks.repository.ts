import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, type Rows } from '#database';
import { Keyring, SealedColumn } from '#keyring';
import { requireApp, requireAppFilter } from '../../server/apps/known-apps.js';
import { DEFAULT_APP } from '../../server/apps/user-id.js';
import { Problem } from '../../server/http/problem.js';
import { EventLog } from '../event-log.js';
import type { Actor } from '../event.js';
import { NewWebhook } from './webhooks.dto.js';

export const WEBHOOK_SECRET = new SealedColumn('webhooks', 'secret', ['id']);
const MAX_PER_APP = 50;
const MAX_IN_ALL = 5000;

export interface DueDelivery {
  id: string;
  webhookId: string;
  url: string;
  type: string;
  data: unknown;
  attempts: number;
  createdAt: Date;
  openSecret(): string;
}

@Injectable()
export class WebhooksRepository {
  constructor(
    private readonly database: Database,
    private readonly keyring: Keyring,
    private readonly events: EventLog,
  ) {}

  create(url: string, { events = [], app }: NewWebhook, secret: string, actor: Actor): Promise<Rows.Webhook> {
    const id = randomUUID();
    const data = { id, url, app, events, secret: this.keyring.seal(secret, WEBHOOK_SECRET.context(id)) };
    return this.database.transaction(async (transaction) => {
      await requireApp(transaction, app);
      await lockUntilCommit(transaction, 'webhooks');
      for (const [max, where] of [
        [MAX_PER_APP, { app: app ?? null }],
        [MAX_IN_ALL, {}],
      ] as const) {
        if ((await transaction.webhook.count({ where })) >= max)
          throw new Problem('invalid_request', `There are ${max} webhooks already. Delete one first.`);
      }
      // The origin alone: a receiver's path or query is often its password.
      const detail = { id, app, origin: new URL(url).origin };
      await this.events.record({ type: 'webhook.created', actor, detail }, transaction);
      return transaction.webhook.create({ data });
    });
  }

  count(id: string): Promise<number> {
    return this.database.prisma.webhook.count({ where: { id } });
  }

  async list(app: string | undefined, take: number, afterId?: string): Promise<Rows.Webhook[]> {
    await requireAppFilter(this.database.prisma, app);
    return this.database.prisma.webhook.findMany({
      where: { id: { gt: afterId }, app: app === DEFAULT_APP ? null : app },
      orderBy: { id: 'asc' },
      take,
    });
  }

  delete(id: string, actor: Actor): Promise<boolean> {
    return this.database.transaction(async (transaction) => {
      const [deleted] = await transaction.$queryRaw<
        { app: string | null }[]
      >`DELETE FROM webhooks WHERE id = ${id}::uuid RETURNING app`;
      const detail = { id, app: deleted?.app ?? undefined };
      if (deleted) await this.events.record({ type: 'webhook.deleted', actor, detail }, transaction);
      return deleted !== undefined;
    });
  }

  async enqueueTest(webhookId: string): Promise<Rows.WebhookDelivery> {
    const now = await this.database.timeIn();
    const data = { webhookId, type: 'webhook.test', data: {}, nextAttemptAt: now, createdAt: now };
    return this.database.prisma.webhookDelivery.create({ data });
  }

  deliveries(webhookId: string, take: number, before?: string): Promise<Rows.WebhookDelivery[]> {
    const position = before === undefined ? undefined : { lt: BigInt(before) };
    return this.database.prisma.webhookDelivery.findMany({
      where: { webhookId, position },
      orderBy: { position: 'desc' },
      take,
    });
  }

  /** Takes for each webhook as many as it has room for. Putting the next attempt off is the lease. */
  async claimDue(
    perWebhook: number,
    inFlight: Record<string, number>,
    leaseMs: number,
  ): Promise<DueDelivery[]> {
    const rows = await this.database.prisma.$queryRaw<
      (Omit<DueDelivery, 'openSecret'> & { secret: Uint8Array })[]
    >`
      UPDATE webhook_deliveries d
      SET next_attempt_at = now() + ${leaseMs} * interval '1 ms', attempts = attempts + 1, last_attempt_at = now()
      FROM webhooks w
      WHERE w.id = d.webhook_id AND d.id = ANY(ARRAY(
        SELECT due.id FROM webhooks, LATERAL (
          SELECT id FROM webhook_deliveries
          WHERE webhook_id = webhooks.id AND status = 'pending' AND next_attempt_at <= now()
          ORDER BY next_attempt_at
          LIMIT ${perWebhook} - coalesce((${JSON.stringify(inFlight)}::jsonb ->> webhooks.id::text)::int, 0)
          FOR UPDATE SKIP LOCKED) due))
      RETURNING d.id, w.id AS "webhookId", w.url, w.secret, d.type, d.data, d.attempts, d.created_at AS "createdAt"`;
    return rows.map(({ secret, ...row }) => ({
      ...row,
      openSecret: () => this.keyring.open(secret, WEBHOOK_SECRET.context(row.webhookId)),
    }));
  }

  /** A finished delivery drops its data, so the log names no user. */
  async finishAttempt(
    id: string,
    attempt: { delivered: boolean; result: string; retryMs: number },
  ): Promise<void> {
    await this.database.prisma.$executeRaw`
      UPDATE webhook_deliveries SET (status, last_result, data, next_attempt_at) = (
        SELECT verdict, ${attempt.result}, CASE WHEN verdict = 'pending' THEN data END,
          CASE WHEN verdict = 'pending' THEN now() + ${attempt.retryMs} * interval '1 ms' END
        FROM (SELECT CASE WHEN ${attempt.delivered} THEN 'delivered'
          WHEN created_at < now() - interval '1 day' THEN 'failed' ELSE 'pending' END AS verdict) decided)
      WHERE id = ${id}::uuid AND status = 'pending'`;
  }
}
