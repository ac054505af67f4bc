import { Injectable } from '@nestjs/common';
import { Database, type Prisma, type Rows } from '#database';
import { EventLog } from '../../events/event-log.js';
import type { Actor } from '../../events/event.js';
import { requireApp, requireAppFilter } from '../../server/apps/known-apps.js';
import { DEFAULT_APP } from '../../server/apps/user-id.js';
import type { KeyRecord } from '../key-checks.js';
import { permissionsOf, type WrittenLimits } from '../permissions/permissions.js';
import { findStored, hasUnknownLimit, storedLimits, type StoredLimits } from '../permissions/storage.js';

type KeyRow = Pick<Rows.ApiKey, 'keyHash' | 'id' | 'name' | 'scopes'> &
  StoredLimits &
  Pick<KeyRecord, 'ended' | 'msLeft'> & { expiresAt: number | null };

const SELECT_KEYS = `
  SELECT key_hash AS "keyHash", id, name, scopes, providers, osc_services AS "oscServices",
    proxy_rules AS "proxyRules", rate_limit AS "rateLimit", further_limits AS "furtherLimits",
    CASE WHEN expires_at <= now() THEN 'expired' END AS ended,
    date_part('epoch', expires_at - now()) * 1000 AS "msLeft",
    (date_part('epoch', expires_at) * 1000)::bigint AS "expiresAt"
  FROM api_keys WHERE key_hash = ANY($1)
  UNION ALL
  SELECT key_hash, id, name, '{}', '{}', '{}', '{}', NULL, jsonb_build_object('app', app), 'revoked', NULL, NULL
  FROM revoked_keys WHERE key_hash = ANY($1)`;

function toRecord(row: KeyRow): KeyRecord {
  const { id, name, scopes, expiresAt, ended, msLeft } = row;
  const permissions = permissionsOf({ scopes, ...(storedLimits(row) as WrittenLimits) });
  return {
    caller: { id, name, ...permissions, expiresAt: expiresAt ?? undefined },
    ended: ended ?? (hasUnknownLimit(row) ? 'unknown_limit' : null),
    msLeft,
  };
}

@Injectable()
export class ApiKeysRepository {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
  ) {}

  create(data: Prisma.ApiKeyCreateInput, app: string | undefined, actor: Actor): Promise<Rows.ApiKey> {
    const { providers = [], oscServices = [] } = data;
    const detail = { id: data.id, name: data.name, scopes: data.scopes, app };
    return this.database.transaction(async (transaction) => {
      await requireApp(transaction, app);
      await this.events.record({ type: 'api_key.created', actor, detail }, transaction);
      return transaction.apiKey.create({ data: { ...data, providers, oscServices } });
    });
  }

  async list(app: string | undefined, take: number, afterId?: string): Promise<Rows.ApiKey[]> {
    const { prisma } = this.database;
    await requireAppFilter(prisma, app);
    const found = await prisma.$queryRaw<{ id: string }[]>`
      SELECT id FROM api_keys
      WHERE (id > ${afterId ?? null}::uuid) IS NOT FALSE AND (coalesce(further_limits->>'app', ${DEFAULT_APP}) = ${app ?? null}) IS NOT FALSE
      ORDER BY id LIMIT ${take}`;
    return prisma.apiKey.findMany({
      where: { id: { in: found.map(({ id }) => id) } },
      orderBy: { id: 'asc' },
    });
  }

  async idsNamed(name: string): Promise<string[]> {
    const keys = await this.database.prisma.apiKey.findMany({
      where: { name },
      orderBy: { createdAt: 'asc' },
    });
    return keys.map(({ id }) => id);
  }

  find(id: string): Promise<Rows.ApiKey | null> {
    return this.database.prisma.apiKey.findUnique({ where: { id } });
  }

  findRevoked(id: string): Promise<Rows.RevokedKey | null> {
    return this.database.prisma.revokedKey.findFirst({ where: { id } });
  }

  /** The latest first. */
  listRevoked(app: string | undefined, take: number, [ms, id]: string[] = []): Promise<Rows.RevokedKey[]> {
    const at = new Date(Number(ms));
    const earlier = id && { OR: [{ revokedAt: { lt: at } }, { revokedAt: at, id: { lt: id } }] };
    return this.database.prisma.revokedKey.findMany({
      where: { app: app === DEFAULT_APP ? null : app, ...earlier },
      orderBy: [{ revokedAt: 'desc' }, { id: 'desc' }],
      take,
    });
  }

  /** Triggers remember the key as revoked, and end the links, device flows and user keys that it began. */
  delete(id: string, lastListed: object, actor: Actor): Promise<boolean> {
    return this.database.transaction(async (transaction) => {
      const [{ detail } = {}] = await transaction.$queryRaw<{ detail?: Record<string, string> }[]>`
        DELETE FROM api_keys WHERE id = ${id}::uuid
        RETURNING jsonb_strip_nulls(jsonb_build_object('id', id, 'name', name, 'app', further_limits->'app')) AS detail`;
      await transaction.callerUse.deleteMany({ where: { callerId: id } });
      if (!detail) return false;
      await transaction.revokedKey.updateMany({ where: { id }, data: { lastListed } });
      await this.events.record({ type: 'api_key.revoked', actor, detail }, transaction);
      return true;
    });
  }

  /** One result per hash, undefined for a key that has never been. */
  async findByHashes(hashes: string[]): Promise<(KeyRecord | undefined)[]> {
    const rows = await findStored(hashes, (keyHashes) =>
      this.database.selectRows<KeyRow>('api_keys', SELECT_KEYS, [keyHashes]),
    );
    return rows.map((row) => row && toRecord(row));
  }
}
