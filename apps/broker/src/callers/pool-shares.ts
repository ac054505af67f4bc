import { Injectable } from '@nestjs/common';
import { type Release, Semaphore } from '#concurrency';
import { Database } from '#database';
import { type Caller, shareOf } from './caller.js';

const QUEUE = { maxWaiting: 1000, maxWaitMs: 10_000 };
const LOOK_MS = 5;

/**
 * Keeps one caller's lists and writes from filling the pool that refreshes, probes and other callers need. A request
 * that is still running while over half of the pool is free is held up by something else, such as a provider, and
 * gives its permit back.
 */
@Injectable()
export class PoolShares {
  private readonly callers = new Semaphore(4, QUEUE);
  /** Fewer than the caller's, so that one user's key leaves room for the others. */
  private readonly boundUsers = new Semaphore(2, QUEUE);

  constructor(private readonly database: Database) {}

  async run<Result>(caller: Caller, work: (waited: boolean) => Promise<Result>): Promise<Result> {
    const held: Release[] = [];
    let waited = false;
    let timer: NodeJS.Timeout | undefined;
    const take = async (semaphore: Semaphore, key: string): Promise<void> => {
      const release = semaphore.tryAcquire(key);
      waited ||= !release;
      held.push(release ?? (await semaphore.acquire(key)));
    };
    const giveBack = (): void => {
      clearInterval(timer);
      for (const release of held) release();
    };
    try {
      if (caller.userId !== undefined) await take(this.boundUsers, shareOf(caller));
      await take(this.callers, caller.id);
      timer = setInterval(() => this.poolIsHalfFree && giveBack(), LOOK_MS);
      return await work(waited);
    } finally {
      giveBack();
    }
  }

  private get poolIsHalfFree(): boolean {
    const { totalCount, idleCount, waitingCount, options } = this.database.pool;
    return 2 * (totalCount - idleCount + waitingCount) < options.max;
  }
}
