import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, Prisma } from '#database';
import { ofApp, requireAppFilter } from '../../server/apps/known-apps.js';
import { appOf, bareId, DEFAULT_APP, qualifiedId } from '../../server/apps/user-id.js';
import { ENTRY_ID_PREFIX } from '../event.js';
import type { AuditEvent, AuditQuery } from './audit.dto.js';
import { PROXIED } from './deferred-events.repository.js';
import { connectionsOf, deliveriesAsEvents, DELIVERY_TYPES } from './deliveries/delivery-queries.js';

/** With a provider and a workspace, one connection's history, including flows that never chose a workspace. */
export type AuditFilter = AuditQuery & { provider?: string; workspace?: string };

export interface TracedEvent extends AuditEvent {
  erased: boolean;
  /** The same for all of one erased user's events. */
  pseudonym: string | null;
}

export interface ServiceUse {
  provider: string;
  workspace: string | null;
  service: string;
  /** When it was last given a token, if ever. */
  deliveredAt: Date | null;
  /** When it last began to use a token through the proxy, if ever. */
  proxiedAt: Date | null;
}

const TRUE = Prisma.sql`true`;

function allOf(conditions: (Prisma.Sql | false)[]): Prisma.Sql {
  return Prisma.join([TRUE, ...conditions.filter((each) => each !== false)], ' AND ');
}

function namingApp({ detail: { app, ...detail }, ...event }: TracedEvent): TracedEvent {
  const { userId } = event;
  if (userId !== null && detail.subject === userId) detail.subject = bareId(userId);
  return {
    ...event,
    app: appOf(userId) ?? (app as string | undefined) ?? null,
    userId: userId && bareId(userId),
    detail,
  };
}

/** Reads the log as one, though deliveries are stored apart from other events. */
@Injectable()
export class AuditRepository {
  private readonly keepMs: number;

  constructor(
    private readonly database: Database,
    { auditRetentionDays }: Settings,
  ) {
    this.keepMs = auditRetentionDays * 86_400_000;
  }

  /** Newest first. It also finds the user under `pseudonyms`, and says which events were an erased user's. */
  async list(
    filter: AuditFilter,
    take: number,
    before?: string[],
    pseudonyms: string[] = [],
  ): Promise<TracedEvent[]> {
    await requireAppFilter(this.database.prisma, filter.app);
    const rows = await this.database.prisma.$queryRaw<TracedEvent[]>`
      SELECT *, pseudonym IS NOT NULL AS erased FROM (${await this.select(filter, pseudonyms, take, before)}) found
      ORDER BY at DESC, id::bigint DESC LIMIT ${take}`;
    return rows.map(namingApp);
  }

  /** For each of a user's connections, the services that have used it, in which way, and when last. */
  usesOf(userId: string): Promise<ServiceUse[]> {
    const deliveries = deliveriesAsEvents({
      connections: connectionsOf(userId, [], TRUE),
      keepMs: this.keepMs,
    });
    return this.database.prisma.$queryRaw`
      SELECT provider, workspace, service,
        max(at) FILTER (WHERE type <> 'proxy.used') AS "deliveredAt",
        max(at) FILTER (WHERE type = 'proxy.used') AS "proxiedAt"
      FROM (
        SELECT provider, workspace, api_key_name AS service, type, at
        FROM audit_events WHERE user_id = ${userId} AND token_id IS NOT NULL
        UNION ALL
        SELECT provider, workspace, "apiKeyName", type, at FROM ${deliveries} compact) uses
      GROUP BY 1, 2, 3 ORDER BY max(at) DESC LIMIT 5000`;
  }

  /** Up to `take` from each place where such events may be. */
  private async select(
    { app, userId: givenId, provider, workspace, apiKey, type, since, until }: AuditFilter,
    pseudonyms: string[],
    take: number,
    [beforeMs, beforeId]: string[] = [],
  ): Promise<Prisma.Sql> {
    const userId = givenId && qualifiedId(app, givenId);
    const cursor = beforeId === undefined ? undefined : { at: new Date(Number(beforeMs)), id: beforeId };
    const before = until && !(cursor && cursor.at < until) ? { at: until, id: '0' } : cursor;
    const ofConnection = allOf([
      provider !== undefined && Prisma.sql`provider = ${provider}`,
      workspace !== undefined && Prisma.sql`coalesce(nullif(workspace, ''), ${workspace}) = ${workspace}`,
    ]);
    const ofSource = allOf([
      apiKey !== undefined && (await this.byKey(apiKey)),
      type !== undefined && Prisma.sql`type = ${type}`,
    ]);
    const inTime = allOf([
      since !== undefined && Prisma.sql`at >= ${since}`,
      before !== undefined &&
        Prisma.sql`(at, id) < (${before.at}, ${before.id}::bigint) AND at <= ${before.at}`,
    ]);
    const erased = Prisma.sql`(at, id) IN (SELECT at, event_id FROM erased_events WHERE pseudonym = ANY(${pseudonyms}))`;
    const notedApp = app !== undefined && Prisma.sql`coalesce(detail->>'app', ${DEFAULT_APP}) = ${app}`;
    const ofAnyUser =
      app === undefined ? [TRUE] : [ofApp(app), allOf([Prisma.sql`user_id IS NULL`, notedApp])];
    const ofUser = userId === undefined ? ofAnyUser : [Prisma.sql`user_id = ${userId}`];
    if (userId !== undefined && pseudonyms.length > 0) ofUser.push(erased);
    const selects = ofUser.map((way) => eventsWhere(allOf([way, ofConnection, ofSource, inTime]), take));
    if (type === undefined || DELIVERY_TYPES.includes(type)) {
      const connections = userId === undefined ? undefined : connectionsOf(userId, pseudonyms, ofConnection);
      const sources = (apiKey ?? type ?? app) === undefined ? undefined : allOf([ofSource, notedApp]);
      selects.push(deliveriesAsEvents({ connections, sources, since, before, keepMs: this.keepMs }, take));
    }
    return Prisma.join(selects, ' UNION ALL ');
  }

  /** A key's id or its name. The index is on the name, which for a revoked key only the log remembers. */
  private async byKey(idOrName: string): Promise<Prisma.Sql> {
    if (idOrName.startsWith(ENTRY_ID_PREFIX)) {
      const names = [idOrName, idOrName.slice(ENTRY_ID_PREFIX.length)];
      return Prisma.sql`api_key_name = ANY(${names}) AND ${idOrName} IN (api_key_id, api_key_name)`;
    }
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

function eventsWhere(condition: Prisma.Sql, take: number): Prisma.Sql {
  return Prisma.sql`(
    SELECT id::text AS "id", at, type, user_id AS "userId", provider, workspace, api_key_id AS "apiKeyId",
      api_key_name AS "apiKeyName",
      replace(coalesce(split_part(token_id, ' ', 1), detail->>'tokenId'), ${PROXIED}, '') AS "tokenId",
      coalesce(detail - 'tokenId' - 'subjectIsUser', '{}') AS detail,
      (SELECT pseudonym FROM erased_events e WHERE (e.at, e.event_id) = (audit_events.at, audit_events.id)) AS pseudonym
    FROM audit_events WHERE ${condition}
    ORDER BY at DESC, audit_events.id DESC LIMIT ${take})`;
}
