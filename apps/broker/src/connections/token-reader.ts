import { Injectable } from '@nestjs/common';
import { Batcher } from '#concurrency';
import { Database } from '#database';
import {
  choose,
  type ConnectionKey,
  type ConnectionSelector,
  notConnected,
  type Status,
} from './connection.js';
import { ACCESS_TOKEN, TokenSealer } from './token-sealer.js';

/** Times named `…At` are on the database's clock; `…Local` ones on `performance.now()`, erring early. */
export interface StoredToken extends ConnectionKey {
  id: string;
  status: Status;
  tokenId: string;
  sealed: Uint8Array;
  scopes: string[];
  expiresAt: number | null;
  expiresLocal: number;
  lifetimeSeconds: number | null;
  grantedAt: number;
}

type Row = Omit<StoredToken, 'expiresLocal'> & { position: number; now: number };

/** The read that every caller waits for. It takes no lock, and concurrent reads share one statement. */
@Injectable()
export class TokenReader {
  private readonly reads = new Batcher<ConnectionSelector, StoredToken[]>({
    run: (selectors) => this.select(selectors),
    maxBatch: 256,
    maxRunning: 2,
    maxWaiting: 2000,
  });

  constructor(
    private readonly database: Database,
    private readonly sealer: TokenSealer,
  ) {}

  async read(selector: ConnectionSelector): Promise<StoredToken> {
    const token = choose(await this.reads.add(selector), selector.workspace);
    if (!token) throw notConnected();
    return token;
  }

  open(token: StoredToken): string {
    return this.sealer.open(ACCESS_TOKEN, token, token.sealed);
  }

  private async select(selectors: ConnectionSelector[]): Promise<StoredToken[][]> {
    const askedAt = performance.now();
    const rows = await this.database.prisma.$queryRaw<Row[]>`
      SELECT wanted.position::int - 1 AS position, id, user_id AS "userId", provider, workspace, status,
        token_id AS "tokenId", access_token AS sealed, scopes, lifetime_seconds AS "lifetimeSeconds",
        (extract(epoch FROM expires_at) * 1000)::float8 AS "expiresAt",
        (extract(epoch FROM granted_at) * 1000)::float8 AS "grantedAt",
        (extract(epoch FROM now()) * 1000)::float8 AS now
      FROM unnest(${selectors.map((s) => s.userId)}::text[], ${selectors.map((s) => s.provider)}::text[])
        WITH ORDINALITY AS wanted (user_id, provider, position)
      JOIN connections USING (user_id, provider)`;
    const results = selectors.map((): StoredToken[] => []);
    for (const { position, now, ...row } of rows) {
      results[position]?.push({ ...row, expiresLocal: askedAt + (row.expiresAt ?? Infinity) - now });
    }
    return results;
  }
}
