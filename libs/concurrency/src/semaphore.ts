export class QueueFullError extends Error {}

// Made once: under overload, a stack trace for each refusal would cost more than serving it.
export const QUEUE_FULL = new QueueFullError();

/** Gives a permit back. Further calls do nothing. */
export type Release = () => void;

interface Waiter {
  since: number;
  start: (release: Release) => void;
  refuse: (error: Error) => void;
}

interface Permits {
  /** Those in use: first the ordinary ones, then those of each reserve. */
  taken: number[];
  heldBy: Map<string, number>;
  waiting: Waiter[];
}

/** Limits how much is under way at once, separately for each key. A key that is not in use takes no memory. */
export class Semaphore {
  private readonly byKey = new Map<string, Permits>();

  constructor(
    private readonly limit: number,
    private readonly queue = { maxWaiting: 0, maxWaitMs: 0 },
  ) {}

  inUse(key = ''): number {
    return this.byKey.get(key)?.taken.reduce((sum, count) => sum + count) ?? 0;
  }

  inUseByKey(): Record<string, number> {
    return Object.fromEntries([...this.byKey.keys()].map((key) => [key, this.inUse(key)]));
  }

  /**
   * `owners` says whose work it is, such as a service and one of its users. Each level has a reserve of a tenth of
   * the limit, open to an owner who holds fewer permits than are left in it. So one who fills the limit shuts nobody out.
   */
  tryAcquire(key = '', owners: readonly string[] = []): Release | undefined {
    let permits = this.byKey.get(key);
    if (!permits) this.byKey.set(key, (permits = { taken: [0], heldBy: new Map(), waiting: [] }));
    const { taken, heldBy } = permits;
    if (taken[0]! < this.limit) return this.take(key, permits, 0, owners);
    const reserve = Math.ceil(this.limit / 10);
    const level = owners.findIndex((owner, at) => (heldBy.get(owner) ?? 0) < reserve - (taken[at + 1] ?? 0));
    return level < 0 ? undefined : this.take(key, permits, level + 1, owners);
  }

  /** Waits its turn. Rejects with a QueueFullError if too many wait, or its turn comes too late. */
  async acquire(key = ''): Promise<Release> {
    const release = this.tryAcquire(key);
    if (release) return release;
    const { waiting } = this.byKey.get(key)!;
    if (waiting.length >= this.queue.maxWaiting) throw QUEUE_FULL;
    return new Promise((start, refuse) => waiting.push({ since: performance.now(), start, refuse }));
  }

  private take(key: string, permits: Permits, pool: number, owners: readonly string[]): Release {
    count(permits, pool, owners, 1);
    let held = true;
    return () => {
      if (!held) return;
      held = false;
      count(permits, pool, owners, -1);
      if (pool === 0 && permits.waiting.length > 0) this.passOn(key, permits);
      if (permits.taken.every((taken) => taken === 0)) this.byKey.delete(key);
    };
  }

  private passOn(key: string, permits: Permits): void {
    const { waiting } = permits;
    const tooOld = performance.now() - this.queue.maxWaitMs;
    while ((waiting[0]?.since ?? Infinity) < tooOld) waiting.shift()?.refuse(QUEUE_FULL);
    waiting.shift()?.start(this.take(key, permits, 0, []));
  }
}

function count({ taken, heldBy }: Permits, pool: number, owners: readonly string[], change: number): void {
  taken[pool] = (taken[pool] ?? 0) + change;
  for (const owner of owners) {
    const held = (heldBy.get(owner) ?? 0) + change;
    if (held > 0) heldBy.set(owner, held);
    else heldBy.delete(owner);
  }
}
