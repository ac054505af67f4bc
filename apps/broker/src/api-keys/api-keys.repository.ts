import { Injectable } from '@nestjs/common';
import { Database, type Prisma, type Rows } from '#database';
import type { Caller } from './caller.js';

@Injectable()
export class ApiKeysRepository {
  constructor(private readonly database: Database) {}

  create(data: Prisma.ApiKeyCreateInput): Promise<Rows.ApiKey> {
    return this.database.prisma.apiKey.create({ data });
  }

  list(take: number, afterId?: string): Promise<Rows.ApiKey[]> {
    return this.database.prisma.apiKey.findMany({
      where: { id: { gt: afterId } },
      orderBy: { id: 'asc' },
      take,
    });
  }

  async delete(id: string): Promise<boolean> {
    return (await this.database.prisma.apiKey.deleteMany({ where: { id } })).count > 0;
  }

  /** One result per hash, undefined for a key that is unknown or has expired. */
  async findCallers(hashes: string[]): Promise<(Caller | undefined)[]> {
    const rows = await this.database.prisma.$queryRaw<(Caller & { hash: string })[]>`
      SELECT key_hash AS hash, id, name, scopes, providers, osc_services AS "oscServices"
      FROM api_keys
      WHERE key_hash = ANY(${hashes}) AND (expires_at IS NULL OR expires_at > now())`;
    const byHash = new Map(rows.map(({ hash, ...caller }) => [hash, caller]));
    return hashes.map((hash) => byHash.get(hash));
  }
}
