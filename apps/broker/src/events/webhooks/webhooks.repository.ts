import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, Prisma, type Rows } from '#database';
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
const MAX_RESENT = 10_000;
const LEASE_MS = 15_000;

export type DeliveryRow = Rows.WebhookDelivery & { kept?: { id: string } | null };
const WITH_KEPT = { kept: { select: { id: true } } };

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

  create(
    { url, events = [], app }: NewWebhook,
    { id, secret }: { id: string; secret: string },
    actor: Actor,
  ): Promise<Rows.Webhook> {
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

  find(id: string): Promise<Rows.Webhook | null> {
    return this.database.prisma.webhook.findUnique({ where: { id } });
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

  deliveries(
    where: { webhookId: string; id?: string; status?: string },
    take: number,
    before?: string,
  ): Promise<DeliveryRow[]> {
    const position = before === undefined ? undefined : { lt: BigInt(before) };
    return this.database.prisma.webhookDelivery.findMany({
      where: { ...where, position },
      include: WITH_KEPT,
      orderBy: { position: 'desc' },
      take,
    });
  }

  /** How many each has that are pending, and that were given up and can be sent again. */
  backlogsOf(ids: string[]): Promise<{ id: string; pending: number; failed: number }[]> {
    return this.database.prisma.$queryRaw`
      SELECT w.id, coalesce(failed, 0) AS failed,
        (SELECT count(*)::int FROM webhook_deliveries WHERE webhook_id = w.id AND status = 'pending') AS pending
      FROM unnest(${ids}::uuid[]) AS w (id) LEFT JOIN (
        SELECT webhook_id AS id, count(*)::int AS failed FROM failed_deliveries JOIN webhook_deliveries USING (id)
        WHERE status = 'failed' GROUP BY 1) counted USING (id)`;
  }

  /** Queues one failed delivery, or else the oldest. Being over a day old, each gets one attempt. Returns how many. */
  requeue({ id, app }: Rows.Webhook, deliveryId: string | undefined, actor: Actor): Promise<number> {
    return this.database.transaction(async (transaction) => {
      const count = await transaction.$executeRaw`
        UPDATE webhook_deliveries d SET status = 'pending', data = chosen.data, next_attempt_at = now()
        FROM (
          SELECT id, kept.data FROM failed_deliveries kept JOIN webhook_deliveries USING (id)
          WHERE webhook_id = ${id}::uuid AND status = 'failed'
            ${deliveryId ? Prisma.sql`AND id = ${deliveryId}::uuid` : Prisma.empty}
          ORDER BY position LIMIT ${MAX_RESENT}) chosen
        WHERE d.id = chosen.id AND d.status = 'failed' AND NOT d.erased`;
      const detail = { id, app: app ?? undefined, deliveryId, count };
      if (count > 0) await this.events.record({ type: 'webhook.resent', actor, detail }, transaction);
      return count;
    });
  }

  /** Ends a pending delivery's pause, but not the lease of an attempt that may be under way. */
  async hasten(deliveryId: string): Promise<void> {
    await this.database.prisma.$executeRaw`
      UPDATE webhook_deliveries
      SET next_attempt_at = least(next_attempt_at, greatest(now(), last_attempt_at + ${LEASE_MS} * interval '1 ms'))
      WHERE id = ${deliveryId}::uuid AND status = 'pending'`;
  }

  /** Takes for each webhook as many as it has room for. Putting the next attempt off is the lease. */
  async claimDue(perWebhook: number, inFlight: Record<string, number>): Promise<DueDelivery[]> {
    const rows = await this.database.prisma.$queryRaw<
      (Omit<DueDelivery, 'openSecret'> & { secret: Uint8Array })[]
    >`
      UPDATE webhook_deliveries d
      SET next_attempt_at = now() + ${LEASE_MS} * interval '1 ms', attempts = attempts + 1, last_attempt_at = now()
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

  /** A finished delivery drops its data, so the log names no user. A failed one's is kept where an erasure finds it. */
  async finishAttempt(
    id: string,
    attempt: { delivered: boolean; result: string; retryMs: number },
  ): Promise<void> {
    await this.database.prisma.$executeRaw`
      WITH tried AS (
        SELECT id, webhook_id, data, erased, CASE WHEN ${attempt.delivered} THEN 'delivered'
          WHEN created_at < now() - interval '1 day' THEN 'failed' ELSE 'pending' END AS verdict
        FROM webhook_deliveries WHERE id = ${id}::uuid AND status = 'pending' FOR NO KEY UPDATE
      ), kept AS (
        INSERT INTO failed_deliveries (id, user_hash, data)
        SELECT tried.id, user_hash_in(data, app), data FROM tried JOIN webhooks w ON w.id = webhook_id
        WHERE verdict = 'failed' AND NOT erased ON CONFLICT DO NOTHING
      ), dropped AS (
        DELETE FROM failed_deliveries WHERE id = (SELECT id FROM tried WHERE verdict = 'delivered')
      )
      UPDATE webhook_deliveries d SET status = verdict, last_result = ${attempt.result},
        data = CASE WHEN verdict = 'pending' THEN d.data END,
        next_attempt_at = CASE WHEN verdict = 'pending' THEN now() + ${attempt.retryMs} * interval '1 ms' END
      FROM tried WHERE d.id = tried.id`;
  }
}
