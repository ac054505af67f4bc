import { Injectable } from '@nestjs/common';
import { Database, type Prisma, type Rows } from '#database';
import { EventLog } from '../../events/event-log.js';
import type { Actor } from '../../events/event.js';
import type { KeyRecord } from '../key-checks.js';
import { ruleListsOf } from '../proxy-rules.js';

type KeyRow = Pick<
  Rows.ApiKey,
  'keyHash' | 'id' | 'name' | 'scopes' | 'providers' | 'oscServices' | 'proxyRules' | 'rateLimit'
> &
  Pick<KeyRecord, 'ended' | 'msLeft'> & { expiresAt: number | null };

function toRecord({
  id,
  name,
  scopes,
  providers,
  oscServices,
  proxyRules,
  rateLimit,
  expiresAt,
  ended,
  msLeft,
}: KeyRow): KeyRecord {
  const caller = {
    id,
    name,
    scopes,
    providers,
    oscServices,
    proxyRules: ruleListsOf(proxyRules),
    rateLimit: rateLimit ?? undefined,
    expiresAt: expiresAt ?? undefined,
  };
  return { caller, ended, msLeft };
}

@Injectable()
export class ApiKeysRepository {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
  ) {}

  create(data: Prisma.ApiKeyCreateInput, actor: Actor): Promise<Rows.ApiKey> {
    const detail = { id: data.id, name: data.name, scopes: data.scopes };
    return this.database.transaction(async (transaction) => {
      await this.events.record({ type: 'api_key.created', actor, detail }, transaction);
      return transaction.apiKey.create({ data });
    });
  }

  list(take: number, afterId?: string): Promise<Rows.ApiKey[]> {
    return this.database.prisma.apiKey.findMany({
      where: { id: { gt: afterId } },
      orderBy: { id: 'asc' },
      take,
    });
  }

  /** Whether a key has this id, or had it and was revoked. */
  async wasIssued(id: string): Promise<boolean> {
    const rows = await this.database.prisma.$queryRaw<unknown[]>`
      SELECT id FROM api_keys WHERE id = ${id}::uuid UNION ALL SELECT id FROM revoked_keys WHERE id = ${id}::uuid`;
    return rows.length > 0;
  }

  /** Triggers remember the key as revoked, and end the links, device flows and user keys that it began. */
  delete(id: string, actor: Actor): Promise<boolean> {
    return this.database.transaction(async (transaction) => {
      const [detail] = await transaction.$queryRaw<{ id: string; name: string }[]>`
        DELETE FROM api_keys WHERE id = ${id}::uuid RETURNING id, name`;
      await transaction.callerUse.deleteMany({ where: { callerId: id } });
      if (detail) await this.events.record({ type: 'api_key.revoked', actor, detail }, transaction);
      return detail !== undefined;
    });
  }

  /** One result per hash, undefined for a key that has never been. */
  async findByHashes(hashes: string[]): Promise<(KeyRecord | undefined)[]> {
    const rows = await this.database.selectRows<KeyRow>(
      'api_keys',
      `
      SELECT key_hash AS "keyHash", id, name, scopes, providers, osc_services AS "oscServices",
        proxy_rules AS "proxyRules", CASE WHEN expires_at <= now() THEN 'expired' END AS ended,
        date_part('epoch', expires_at - now()) * 1000 AS "msLeft", rate_limit AS "rateLimit",
        (date_part('epoch', expires_at) * 1000)::bigint AS "expiresAt"
      FROM api_keys WHERE key_hash = ANY($1)
      UNION ALL
      SELECT key_hash, id, name, '{}', '{}', '{}', '{}', 'revoked', NULL, NULL, NULL
      FROM revoked_keys WHERE key_hash = ANY($1)`,
      [hashes],
    );
    const byHash = new Map(rows.map((row) => [row.keyHash, toRecord(row)]));
    return hashes.map((hash) => byHash.get(hash));
  }
}
