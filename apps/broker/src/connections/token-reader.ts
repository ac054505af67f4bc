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
  sealedHex: string;
  scopes: string[];
  expiresAt: number | null;
  expiresLocal: number;
  lifetimeSeconds: number | null;
  grantedAt: number;
}

type Line = [
  position: string,
  id: string,
  workspace: string,
  status: Status,
  tokenId: string,
  expiresAt: string,
  lifetimeSeconds: string,
  grantedAt: string,
  scopes: string,
  sealedHex: string,
];

/** The read that every caller waits for. It takes no lock, and concurrent reads share one statement. */
@Injectable()
export class TokenReader {
  private readonly reads = new Batcher<ConnectionSelector, StoredToken[]>({
    run: (selectors) => this.select(selectors),
    // Small batches let Postgres work on one while this process answers another.
    preferredBatch: 32,
    maxBatch: 500,
    maxRunning: 2,
    maxWaiting: 1000,
  });

  constructor(
    private readonly database: Database,
    private readonly sealer: TokenSealer,
  ) {}

  get full(): boolean {
    return this.reads.full;
  }

  async read(selector: ConnectionSelector): Promise<StoredToken> {
    const token = choose(await this.reads.add(selector), selector.workspace);
    if (!token) throw notConnected();
    return token;
  }

  open(token: StoredToken): string {
    return this.sealer.open(ACCESS_TOKEN, token, Buffer.from(token.sealedHex, 'hex'));
  }

  /** On Prisma's pool but not through Prisma, whose work per statement and per row would be most of the read. */
  private async select(selectors: ConnectionSelector[]): Promise<StoredToken[][]> {
    const askedAt = performance.now();
    const { rows } = await this.database.pool.query<{ text: string }>('SELECT read_tokens($1, $2) AS text', [
      selectors.map(({ userId }) => userId),
      selectors.map(({ provider }) => provider),
    ]);
    const [now, ...lines] = rows[0]?.text.split('\n') ?? [];
    const localOffset = askedAt - Number(now);
    const results = selectors.map((): StoredToken[] => []);
    for (const line of lines) {
      const [position, id, workspace, status, tokenId, expiry, lifetime, grantedAt, scopes, sealedHex] =
        line.split('\t') as Line;
      // The owner is the one asked for, not one read back: a row that was mixed up would not open.
      const { userId, provider } = selectors[Number(position)] as ConnectionSelector;
      const expiresAt = expiry === '' ? null : Number(expiry);
      results[Number(position)]?.push({
        id,
        userId,
        provider,
        workspace,
        status,
        tokenId,
        sealedHex,
        scopes: scopes === '' ? [] : scopes.split(' '),
        expiresAt,
        expiresLocal: (expiresAt ?? Infinity) + localOffset,
        lifetimeSeconds: lifetime === '' ? null : Number(lifetime),
        grantedAt: Number(grantedAt),
      });
    }
    return results;
  }
}
