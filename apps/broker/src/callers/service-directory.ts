import { Injectable } from '@nestjs/common';
import { Database } from '#database';
import { CallerEntries } from './jwt/caller-entry.js';
import { type Permissions, permissionsOf, type WrittenLimits } from './permissions/permissions.js';
import { storedLimits, type StoredLimits } from './permissions/storage.js';

/** The user's page lists no more keys than this. */
const MAX_LISTED = 500;

export type Service = Permissions & { name: string };

/** The live API keys and callers file's entries of an application. Several may be one service, by sharing its name. */
@Injectable()
export class ServiceDirectory {
  constructor(
    private readonly database: Database,
    private readonly entries: CallerEntries,
  ) {}

  /** Of all services, unless a name is given. */
  async named(app: string | undefined, name?: string): Promise<Service[]> {
    const keys = await this.database.prisma.$queryRaw<(StoredLimits & Pick<Service, 'name' | 'scopes'>)[]>`
      SELECT name, scopes, providers, osc_services AS "oscServices", proxy_rules AS "proxyRules",
        further_limits AS "furtherLimits"
      FROM api_keys
      WHERE further_limits->>'app' IS NOT DISTINCT FROM ${app ?? null} AND (name = ${name ?? null}) IS NOT FALSE
        AND (expires_at > now()) IS NOT FALSE
      ORDER BY name LIMIT ${MAX_LISTED}`;
    return [
      ...keys.map((key) => ({ name: key.name, scopes: key.scopes, ...(storedLimits(key) as WrittenLimits) })),
      ...this.entries.all.filter((entry) => entry.app === app && entry.name === (name ?? entry.name)),
    ].map((written) => ({ name: written.name, ...permissionsOf(written) }));
  }
}
