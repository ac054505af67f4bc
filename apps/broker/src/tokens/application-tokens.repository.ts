import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { SingleFlight } from '#concurrency';
import { Injectable } from '@nestjs/common';
import { Database } from '#database';

/** A token that lasts longer than its row is replaced. */
const MAX_LISTED_MS = 365 * 86_400_000;
const SCOPES_REMEMBERED_MS = 5000;

/** The one set of scopes that a client's tokens have, at a provider where another set would revoke them. */
export interface ScopesInUse {
  scopes: string;
  /** Changes with the set, so that no replica serves a token from before. */
  generation: string;
  /** No earlier request has used this generation. */
  fresh: boolean;
}

/** What replicas must agree on about the application's tokens. The tokens themselves are not stored. */
@Injectable()
export class ApplicationTokensRepository {
  private readonly lookUps = new SingleFlight<boolean>();
  private readonly inUse = new LRUCache<string, ScopesInUse>({ max: 1000, ttl: SCOPES_REMEMBERED_MS });

  constructor(private readonly database: Database) {}

  async add(tokenId: string, provider: string, lifeMs: number): Promise<void> {
    await this.database.prisma.$executeRaw`
      WITH swept AS (
        DELETE FROM application_tokens WHERE token_id = ANY(ARRAY(
          SELECT token_id FROM application_tokens WHERE expires_at < now() LIMIT 100 FOR UPDATE SKIP LOCKED)))
      INSERT INTO application_tokens (token_id, provider, expires_at)
      VALUES (${tokenId}, ${provider}, now() + ${Math.min(lifeMs, MAX_LISTED_MS)} * interval '1 ms')`;
  }

  async reject(tokenId: string, provider: string): Promise<void> {
    await this.database.prisma.$executeRaw`
      DELETE FROM application_tokens WHERE token_id = ${tokenId} AND provider = ${provider}`;
  }

  isRejected(tokenId: string): Promise<boolean> {
    return this.lookUps.run(tokenId, async () => {
      const rows = await this.database.prisma.$queryRaw<unknown[]>`
        SELECT 1 FROM application_tokens WHERE token_id = ${tokenId}`;
      return rows.length === 0;
    });
  }

  /** Answers with another set than `scopes` if that one was asked for within the last hour. */
  async useScopes(client: string, scopes: string): Promise<ScopesInUse> {
    const known = this.inUse.get(client);
    if (known?.scopes === scopes) return known;
    const generation = randomUUID();
    const [row] = await this.database.prisma.$queryRaw<[ScopesInUse]>`
      INSERT INTO application_scopes AS old (client, scopes, generation) VALUES (${client}, ${scopes}, ${generation}::uuid)
      ON CONFLICT (client) DO UPDATE SET
        scopes = CASE WHEN old.used_at < now() - interval '1 hour' THEN excluded.scopes ELSE old.scopes END,
        generation = CASE WHEN old.used_at < now() - interval '1 hour' THEN excluded.generation ELSE old.generation END,
        used_at = CASE WHEN old.used_at < now() - interval '1 hour' OR old.scopes = excluded.scopes
          THEN now() ELSE old.used_at END
      RETURNING scopes, generation, generation = ${generation}::uuid AS fresh`;
    if (row.scopes === scopes) this.inUse.set(client, { ...row, fresh: false });
    return row;
  }

  async releaseScopes(client: string, { generation }: ScopesInUse): Promise<void> {
    this.inUse.delete(client);
    await this.database.prisma.$executeRaw`
      DELETE FROM application_scopes WHERE client = ${client} AND generation = ${generation}::uuid`;
  }
}
