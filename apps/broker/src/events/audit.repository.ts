import { Injectable } from '@nestjs/common';
import { Database, Prisma } from '#database';
import type { AuditEvent, AuditQuery } from './audit.dto.js';
import type { BrokerEvent } from './event.js';

export interface DeferredEvent {
  event: BrokerEvent;
  /** `performance.now()` when it happened. */
  atLocal: number;
}

/** With a provider and a workspace, one connection's history, including flows that never chose a workspace. */
export type AuditFilter = AuditQuery & { provider?: string; workspace?: string };

export interface ServiceUse {
  provider: string;
  workspace: string | null;
  service: string;
  at: Date;
}

@Injectable()
export class AuditRepository {
  constructor(private readonly database: Database) {}

  async insertDeferred(batch: DeferredEvent[]): Promise<void> {
    const now = performance.now();
    const rows = batch.map(({ event, atLocal }) => ({
      age: Math.ceil(now - atLocal),
      type: event.type,
      user_id: event.userId,
      provider: event.provider,
      workspace: event.workspace || undefined,
      key_id: event.actor?.id,
      key_name: event.actor?.name,
      token_id: event.tokenId,
      detail: event.detail,
    }));
    // The slack covers a statement that waited for a connection, which makes its events seem younger.
    await this.database.prisma.$executeRaw`
      INSERT INTO audit_events (at, type, user_id, provider, workspace, api_key_id, api_key_name, token_id, detail)
      SELECT now() - age * interval '1 ms', type, CASE WHEN erasure.at IS NULL THEN user_id END, provider,
        CASE WHEN erasure.at IS NULL THEN workspace END, key_id, key_name, token_id, detail
      FROM json_to_recordset(${JSON.stringify(rows)}::json) AS event (age int, type text, user_id text, provider text,
        workspace text, key_id text, key_name text, token_id text, detail jsonb)
      LEFT JOIN erasures erasure ON erasure.user_hash = sha256(convert_to(user_id, 'UTF8'))
        AND erasure.at > now() - age * interval '1 ms' - interval '5 seconds'
      ON CONFLICT DO NOTHING`;
  }

  /** Newest first. */
  async list(
    { userId, provider, workspace, apiKey, type, since }: AuditFilter,
    take: number,
    beforeId?: string,
  ): Promise<AuditEvent[]> {
    const conditions = [
      userId === undefined ? [] : Prisma.sql`user_id = ${userId}`,
      provider === undefined ? [] : Prisma.sql`provider = ${provider}`,
      workspace === undefined ? [] : Prisma.sql`coalesce(workspace, ${workspace}) = ${workspace}`,
      apiKey === undefined ? [] : await this.byKey(apiKey),
      type === undefined ? [] : Prisma.sql`type = ${type}`,
      since === undefined ? [] : Prisma.sql`at >= ${since}`,
      beforeId === undefined ? Prisma.sql`true` : Prisma.sql`id < ${beforeId}::bigint`,
    ].flat();
    return this.database.prisma.$queryRaw`
      SELECT id::text AS "id", at, type, user_id AS "userId", provider, workspace, api_key_id AS "apiKeyId",
        api_key_name AS "apiKeyName", token_id AS "tokenId", coalesce(detail, '{}') AS detail
      FROM audit_events WHERE ${Prisma.join(conditions, ' AND ')}
      ORDER BY audit_events.id DESC LIMIT ${take}`;
  }

  /** For each of a user's connections, the services that have been given a token, and when last. */
  usesOf(userId: string): Promise<ServiceUse[]> {
    return this.database.prisma.$queryRaw`
      SELECT provider, workspace, api_key_name AS service, max(at) AS at FROM audit_events
      WHERE user_id = ${userId} AND token_id IS NOT NULL
      GROUP BY 1, 2, 3 ORDER BY 4 DESC LIMIT 100`;
  }

  /** A key's id or its name. The index is on the name, which for a revoked key only the log remembers. */
  private async byKey(idOrName: string): Promise<Prisma.Sql> {
    const [key] = await this.database.prisma.$queryRaw<{ name: string }[]>`
      SELECT name FROM api_keys WHERE id::text = ${idOrName}
      UNION ALL
      SELECT detail->>'name' FROM audit_events WHERE type = 'api_key.revoked' AND detail->>'id' = ${idOrName}
      LIMIT 1`;
    return key
      ? Prisma.sql`api_key_name = ${key.name} AND api_key_id = ${idOrName}`
      : Prisma.sql`api_key_name = ${idOrName}`;
  }
}
