import { QUEUE_FULL } from './semaphore.js';

export interface BatcherOptions<Item, Result> {
  /** Returns one result per item, in the items' order. */
  run: (items: Item[]) => Promise<Result[]>;
  maxBatch: number;
  /** Kept to while the queue is short, so that several batches overlap. `maxBatch` unless given. */
  preferredBatch?: number;
  maxRunning: number;
  maxWaiting: number;
  /** Once `maxWaiting` is reached, an owner who has fewer than `share` waiting still gets in, up to `limit` in all. */
  fairness?: { ownerOf: (item: Item) => unknown; share: number; limit: number };
}

interface Waiter<Item, Result> {
  item: Item;
  resolve: (result: Result) => void;
  reject: (error: unknown) => void;
}

/**
 * Gathers the items that arrive in one turn of the event loop, or while earlier batches run, into one call.
 * An item never joins a batch that has started, so its result is no older than its request.
 */
export class Batcher<Item, Result> {
  private readonly waiting: Waiter<Item, Result>[] = [];
  private running = 0;
  private scheduled = false;

  constructor(private readonly options: BatcherOptions<Item, Result>) {}

  add(item: Item): Promise<Result> {
    if (this.waiting.length >= this.options.maxWaiting && !this.isOwedRoom(item))
      return Promise.reject(QUEUE_FULL);
    return new Promise((resolve, reject) => {
      this.waiting.push({ item, resolve, reject });
      this.schedule();
    });
  }

  /** Counted only when the queue is full, so that fairness costs nothing until it is needed. */
  private isOwedRoom(item: Item): boolean {
    const { fairness } = this.options;
    if (!fairness || this.waiting.length >= fairness.limit) return false;
    const owner = fairness.ownerOf(item);
    let own = 0;
    return !this.waiting.some((other) => fairness.ownerOf(other.item) === owner && ++own >= fairness.share);
  }

  private get canStart(): boolean {
    return this.running < this.options.maxRunning && this.waiting.length > 0;
  }

  private schedule(): void {
    if (this.scheduled || !this.canStart) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      const { maxBatch, maxRunning, preferredBatch = maxBatch } = this.options;
      const size = Math.min(maxBatch, Math.max(preferredBatch, Math.ceil(this.waiting.length / maxRunning)));
      while (this.canStart) void this.runBatch(this.waiting.splice(0, size));
    });
  }

  private async runBatch(batch: Waiter<Item, Result>[]): Promise<void> {
    this.running++;
    try {
      const results = await this.options.run(batch.map((waiter) => waiter.item));
      batch.forEach((waiter, index) => waiter.resolve(results[index] as Result));
    } catch (error) {
      // Those still queued would meet the same fault, one timeout after another.
      for (const waiter of [...batch, ...this.waiting.splice(0)]) waiter.reject(error);
    } finally {
      this.running--;
      this.schedule();
    }
  }
}
