import { Injectable } from '@nestjs/common';
import { Database, Prisma } from '#database';
import type { Status } from '../../grants/connections/connection.js';

/** Counting stops here, so that a bad night does not make the status page slow too. */
export const COUNT_LIMIT = 10_000;

export interface ProviderFigures {
  /** How long the most overdue refresh has waited for a replica. */
  lagSeconds: number;
  /** The age of the oldest refresh token of an active connection. */
  oldestGrantSeconds: number | null;
  recentOk: number;
  recentFailed: number;
  recentClientErrors: number;
  /** Active connections whose last refresh failed, and those of them that did so after anyone's last new token. */
  failing: number;
  failingSinceSuccess: number;
}

type Totals = Record<'replicas' | 'failing' | 'webhookBacklog' | 'revocationBacklog', number>;

export interface Bucket {
  start: Date;
  /** By outcome. */
  counts: Record<string, number>;
}

/** Figures about the whole deployment. Each comes from an index or a small table, never from a scan. */
@Injectable()
export class StatusRepository {
  constructor(private readonly database: Database) {}

  connectionCounts(): Promise<{ provider: string; status: Status; count: number }[]> {
    return this.database.prisma.$queryRaw`
      SELECT provider, status, sum(change)::int AS count FROM connection_counts GROUP BY 1, 2`;
  }

  async foldConnectionCounts(): Promise<void> {
    await this.database.prisma.$executeRaw`
      WITH folded AS (
        DELETE FROM connection_counts
        WHERE id = ANY(ARRAY(SELECT id FROM connection_counts ORDER BY id LIMIT 100000 FOR UPDATE SKIP LOCKED))
        RETURNING provider, status, change)
      INSERT INTO connection_counts (provider, status, change)
      SELECT provider, status, sum(change) FROM folded GROUP BY 1, 2 HAVING sum(change) <> 0`;
  }

  /** "Recent" is this minute and the two before. */
  async figuresOf(provider: string): Promise<ProviderFigures> {
    const lag = (condition: Prisma.Sql): Prisma.Sql => Prisma.sql`(
      SELECT extract(epoch FROM now() - refresh_at) FROM connections
      WHERE provider = ${provider} AND ${condition} AND refresh_at <= now() AND (lease_until IS NULL OR lease_until < now())
      ORDER BY refresh_at LIMIT 1)`;
    const lastRefresh = (order: Prisma.Sql): Prisma.Sql => Prisma.sql`(
      SELECT refreshed_at FROM connections
      WHERE provider = ${provider} AND status = 'active' AND refresh_token IS NOT NULL AND refresh_at IS NOT NULL
      ORDER BY refreshed_at ${order} LIMIT 1)`;
    const [figures] = await this.database.prisma.$queryRaw<[ProviderFigures]>`
      WITH failing AS (
        SELECT last_error_at FROM connections
        WHERE provider = ${provider} AND failures > 0 AND refresh_at IS NOT NULL AND status = 'active'
        ORDER BY refresh_at LIMIT ${COUNT_LIMIT})
      SELECT
        (SELECT count(*)::int FROM failing) AS failing,
        (SELECT count(*)::int FROM failing WHERE last_error_at > ${lastRefresh(Prisma.sql`DESC`)}) AS "failingSinceSuccess",
        greatest(${lag(Prisma.sql`failures = 0`)}, ${lag(Prisma.sql`failures > 0`)}, 0)::float8 AS "lagSeconds",
        extract(epoch FROM now() - ${lastRefresh(Prisma.sql`ASC`)})::float8 AS "oldestGrantSeconds",
        coalesce(sum(count) FILTER (WHERE outcome = 'ok'), 0)::int AS "recentOk",
        coalesce(sum(count) FILTER (WHERE outcome IN ('temporary', 'refused', 'client')), 0)::int AS "recentFailed",
        coalesce(sum(count) FILTER (WHERE outcome = 'client'), 0)::int AS "recentClientErrors"
      FROM refresh_counts WHERE provider = ${provider} AND minute > now() - interval '3 minutes'`;
    return figures;
  }

  async totals(): Promise<Totals> {
    const [totals] = await this.database.prisma.$queryRaw<[Totals]>`
      SELECT
        (SELECT count(*)::int FROM replicas WHERE seen_at > now() - interval '10 seconds') AS replicas,
        (SELECT count(*)::int FROM (SELECT FROM connections WHERE status = 'active' AND failures > 0
          ORDER BY status, user_id LIMIT ${COUNT_LIMIT}) failing) AS failing,
        (SELECT count(*)::int FROM (SELECT FROM webhook_deliveries WHERE status = 'pending'
          LIMIT ${COUNT_LIMIT}) pending) AS "webhookBacklog",
        (SELECT count(*)::int FROM (SELECT FROM revocations LIMIT ${COUNT_LIMIT}) pending) AS "revocationBacklog"`;
    return totals;
  }

  /** Oldest first, up to the bucket that is now filling. */
  history(
    table: 'call_counts' | 'refresh_counts',
    bucketMinutes: number,
    buckets: number,
  ): Promise<Bucket[]> {
    return this.database.prisma.$queryRaw`
      SELECT start, (
        SELECT coalesce(jsonb_object_agg(outcome, count), '{}') FROM (
          SELECT outcome, sum(count) AS count FROM ${Prisma.raw(table)}
          WHERE minute >= start AND minute < start + width GROUP BY outcome) counted) AS counts
      FROM (SELECT ${bucketMinutes} * interval '1 minute' AS width) size,
        generate_series(0, ${buckets - 1}::int) AS age,
        LATERAL (SELECT date_bin(width, now(), '2000-01-01T00:00Z') - age * width AS start) bucket
      ORDER BY start`;
  }

  async addCalls(counts: Record<string, number>): Promise<void> {
    await this.database.prisma.$executeRaw`
      INSERT INTO call_counts (minute, outcome, count)
      SELECT date_trunc('minute', now()), key, value::int FROM jsonb_each_text(${JSON.stringify(counts)}::jsonb)
      WHERE value::int > 0 ORDER BY key
      ON CONFLICT (minute, outcome) DO UPDATE SET count = call_counts.count + excluded.count`;
  }
}
