import { LRUCache } from 'lru-cache';
import { Batcher, Semaphore, SingleFlight } from '#concurrency';
import type { Actor } from '../events/event.js';
import { OVERLOADED, Problem } from '../server/http/problem.js';
import type { Caller } from './caller.js';
import { ACCESS_LIMITS } from './permissions/permissions.js';

export const BAD_KEY = 'The API key is unknown, revoked or expired.';

// All three count from when the database was asked. A busy key is checked again after the first, a request is let
// in until the second, and answered until the third. So a revocation holds on every replica within a second.
const RECHECK_MS = 400;
const ADMIT_MS = 750;
const ANSWER_MS = 1000;
const MAX_WAITING = 1000;
const MAX_REMEMBERED = 50_000;
/** A key may have a hundred rules, so their number alone does not bound the memory. */
const MAX_REMEMBERED_BYTES = 32 * 2 ** 20;

export interface KeyRecord {
  caller: Omit<Caller, 'confirm'>;
  /** Why it no longer works. */
  ended: string | null;
  /** Until it expires, by the database's clock. */
  msLeft: number | null;
  /** Changes whenever a key of this kind ends before its time. While it stays, a check of one is a check of all. */
  edition?: string;
}

/** Knows whether a key's minter has ended in a way that the database does not hear of. */
export interface Signers {
  signerHolds(caller: Caller): boolean;
  requireSigner(caller: Caller): Promise<void>;
}

interface Remembered {
  caller: Caller;
  askedAt: number;
  edition?: string;
}

/** The caller hears what any bad key is told. The audit log hears which key it was. */
export class EndedKeyError extends Problem {
  constructor(
    readonly key: Actor,
    readonly reason: string,
  ) {
    super('unauthorized', BAD_KEY);
  }
}

function bytesOf({ caller }: Remembered): number {
  const entries = ACCESS_LIMITS.flatMap(({ name }): unknown => caller[name] ?? []).flat();
  return entries.reduce<number>((bytes, entry) => bytes + (typeof entry === 'object' ? 1500 : 300), 600);
}

/** Checks one kind of stored key against the database, and remembers the answers for under a second. */
export class KeyChecks {
  private readonly remembered = new LRUCache<string, Remembered>({
    max: MAX_REMEMBERED,
    maxSize: MAX_REMEMBERED_BYTES,
    sizeCalculation: bytesOf,
    ttlResolution: 0,
  });
  private readonly checks = new SingleFlight<void>();
  private readonly rechecks = new SingleFlight<void>();
  private readonly lookups: Batcher<string, KeyRecord | undefined>;
  private latest?: Remembered;
  private forgottenAt = 0;
  private readonly waiting = new Semaphore(MAX_WAITING);

  /** `lookUp` gives one result per hash, undefined for a key that it does not know. */
  constructor(
    lookUp: (hashes: string[]) => Promise<(KeyRecord | undefined)[]>,
    private readonly signers?: Signers,
  ) {
    this.lookups = new Batcher({ run: lookUp, maxBatch: 200, maxRunning: 1, maxWaiting: 2000 });
  }

  /** The caller, if the key was checked a moment ago. */
  recall(hash: string): Caller | undefined {
    return this.checkedWithin(hash, ADMIT_MS);
  }

  async authenticate(hash: string): Promise<Caller> {
    // Under overload every key's check runs out, and the requests behind it must not pile up unseen.
    // Counted for each key, so that one key's flood leaves room for another's check.
    const release = this.waiting.tryAcquire(hash);
    if (!release) throw OVERLOADED;
    return this.checkAfresh(hash).finally(release);
  }

  /** Who this key was when the database last answered, however long ago. */
  lastKnown(hash: string): Caller | undefined {
    return this.remembered.get(hash)?.caller;
  }

  forgetExpired(): void {
    this.remembered.purgeStale();
  }

  forgetAll(): void {
    this.remembered.clear();
    this.forgottenAt = performance.now();
  }

  private checkedWithin(hash: string, maxAgeMs: number): Caller | undefined {
    const known = this.remembered.get(hash);
    if (!known || this.signers?.signerHolds(known.caller) === false) return undefined;
    const shared =
      known.edition !== undefined && known.edition === this.latest?.edition ? this.latest : known;
    const age = performance.now() - shared.askedAt;
    if (age > maxAgeMs) return undefined;
    if (age > RECHECK_MS) this.recheck(hash, shared.edition ?? hash);
    return known.caller;
  }

  private recheck(hash: string, onBehalfOf: string): void {
    if (this.rechecks.has(onBehalfOf)) return;
    this.rechecks.run(onBehalfOf, () => this.check(hash)).catch(() => undefined);
  }

  /** An answer that was long on its way says nothing about now. */
  private async checkAfresh(hash: string): Promise<Caller> {
    for (let attempt = 0; attempt < 3; attempt++) {
      await this.check(hash);
      const found = this.lastKnown(hash);
      if (found && this.signers?.signerHolds(found) === false) await this.signers.requireSigner(found);
      const caller = this.checkedWithin(hash, ANSWER_MS);
      if (caller) return caller;
    }
    throw new Problem('storage_unavailable', 'The database takes over a second to check a key. Try again.');
  }

  private check(hash: string): Promise<void> {
    return this.checks.run(hash, async () => {
      const askedAt = performance.now();
      const record = await this.lookups.add(hash);
      this.remembered.delete(hash);
      if (!record) throw new Problem('unauthorized', BAD_KEY);
      if (record.ended) throw new EndedKeyError(record.caller, record.ended);
      if (askedAt > this.forgottenAt) this.remember(hash, record, askedAt);
    });
  }

  private remember(hash: string, { caller, msLeft, edition }: KeyRecord, askedAt: number): void {
    const confirm = this.confirming(hash);
    const known = { caller: { ...caller, confirm }, askedAt, edition };
    if (askedAt > (this.latest?.askedAt ?? 0)) this.latest = known;
    const ttl = msLeft === null ? 0 : Math.max(1, Math.floor(askedAt + msLeft - performance.now()));
    this.remembered.set(hash, known, { ttl });
  }

  private confirming(hash: string): Caller['confirm'] {
    return () =>
      this.checkedWithin(hash, ANSWER_MS) ? undefined : this.checkAfresh(hash).then(() => undefined);
  }
}
