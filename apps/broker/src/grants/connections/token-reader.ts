import { Injectable } from '@nestjs/common';
import { Batcher } from '#concurrency';
import { Database, READ_CONNECTIONS } from '#database';
import { RecentSet } from '../../events/audit/recent-set.js';
import { groupBy } from '../../server/runtime/group-by.js';
import { chooseExisting, type ConnectionSelector } from './connection.js';
import { parseTokens, READ_TOKENS, type StoredToken } from './stored-token.js';
import { ACCESS_TOKEN, TokenSealer } from './token-sealer.js';

// An answer that took longer is asked for again, since another replica may have answered a disconnect meanwhile.
const MAX_ANSWER_AGE_MS = 500;
const MAX_OPENED = 16_384;
const OPENED_KEPT_MS = 30_000;

/** The read that every caller waits for. It takes no lock, and concurrent reads share one statement. */
@Injectable()
export class TokenReader {
  private readonly reads = new Batcher<ConnectionSelector, StoredToken[]>({
    run: (selectors) => this.selectCurrent(selectors),
    // Small batches let Postgres work on one while this process answers another.
    preferredBatch: 32,
    maxBatch: 500,
    maxRunning: READ_CONNECTIONS,
    maxWaiting: 1000,
    fairness: { ownerOf: ({ askedBy }) => askedBy, share: 100, limit: 2000 },
  });
  private readonly endedDuringReads = new Set<Set<string>>();
  private readonly opened = new Map<string, string>();
  private readonly seen = new RecentSet(MAX_OPENED);

  constructor(
    private readonly database: Database,
    private readonly sealer: TokenSealer,
  ) {}

  /** A read of this user that is on its way back may be from before the ending, and is asked again. */
  noteEnding(userId: string): void {
    for (const ended of this.endedDuringReads) ended.add(userId);
  }

  async read(selector: ConnectionSelector): Promise<StoredToken> {
    return chooseExisting(await this.reads.add(selector), selector.workspace);
  }

  /** Decrypting is an eighth of a read. A result is found only by the very row that was just read, so it decides nothing. */
  open(token: StoredToken): string {
    // Among a million users few tokens are read again soon, and to keep the rest would only cost memory.
    if (this.seen.add(token.tokenId, '')) return this.decrypt(token);
    const row = [token.userId, token.provider, token.workspace, token.sealedHex].join('\t');
    let text = this.opened.get(row);
    if (text !== undefined) return text;
    text = this.decrypt(token);
    if (this.opened.size === 0) setTimeout(() => this.opened.clear(), OPENED_KEPT_MS).unref();
    if (this.opened.size < MAX_OPENED) this.opened.set(row, text);
    return text;
  }

  private decrypt(token: StoredToken): string {
    return this.sealer.open(ACCESS_TOKEN, token, Buffer.from(token.sealedHex, 'hex'));
  }

  private async selectCurrent(selectors: ConnectionSelector[]): Promise<StoredToken[][]> {
    for (let repeats = 0; ; repeats++) {
      const ended = new Set<string>();
      const askedAt = performance.now();
      this.endedDuringReads.add(ended);
      const tokens = await this.select(selectors).finally(() => this.endedDuringReads.delete(ended));
      const overtaken = ended.size > 0 && selectors.some(({ userId }) => ended.has(userId));
      const late = repeats === 0 && performance.now() - askedAt > MAX_ANSWER_AGE_MS;
      // Bounded, so that one caller's stream of disconnects cannot hold up the others in the batch.
      if (repeats === 2 || !(overtaken || late)) return tokens;
    }
  }

  private async select(selectors: ConnectionSelector[]): Promise<StoredToken[][]> {
    const askedAt = performance.now();
    const text = await this.database.selectText('read_tokens', READ_TOKENS, [
      selectors.map(({ userId }) => userId),
      [...new Set(selectors.map(({ provider }) => provider))],
    ]);
    const byUser = groupBy(parseTokens(text, askedAt), ({ userId }) => userId);
    return selectors.map(
      ({ userId, provider }) => byUser.get(userId)?.filter((token) => token.provider === provider) ?? [],
    );
  }
}
