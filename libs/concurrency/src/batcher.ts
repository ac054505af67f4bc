export class QueueFullError extends Error {}

export interface BatcherOptions<Item, Result> {
  /** Returns one result per item, in the items' order. */
  run: (items: Item[]) => Promise<Result[]>;
  maxBatch: number;
  /** Kept to while the queue is short, so that several batches overlap. `maxBatch` unless given. */
  preferredBatch?: number;
  maxRunning: number;
  maxWaiting: number;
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
  private itemsRunning = 0;
  private scheduled = false;

  constructor(private readonly options: BatcherOptions<Item, Result>) {}

  get full(): boolean {
    return this.waiting.length >= this.options.maxWaiting;
  }

  add(item: Item): Promise<Result> {
    if (this.full) return Promise.reject(new QueueFullError());
    return new Promise((resolve, reject) => {
      this.waiting.push({ item, resolve, reject });
      this.schedule();
    });
  }

  /** A few stragglers beside a large batch would cost a whole call, and its callers will soon be back to join them. */
  private get worthStarting(): boolean {
    const { maxRunning, preferredBatch = 0 } = this.options;
    const enough = Math.max(1, 0.75 * Math.min(preferredBatch, this.itemsRunning));
    return this.running < maxRunning && this.waiting.length >= enough;
  }

  private schedule(): void {
    if (this.scheduled || !this.worthStarting) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      const { maxBatch, maxRunning, preferredBatch = maxBatch } = this.options;
      const size = Math.min(maxBatch, Math.max(preferredBatch, Math.ceil(this.waiting.length / maxRunning)));
      while (this.worthStarting) void this.runBatch(this.waiting.splice(0, size));
    });
  }

  private async runBatch(batch: Waiter<Item, Result>[]): Promise<void> {
    this.running++;
    this.itemsRunning += batch.length;
    try {
      const results = await this.options.run(batch.map((waiter) => waiter.item));
      batch.forEach((waiter, index) => waiter.resolve(results[index] as Result));
    } catch (error) {
      // Those still queued would meet the same fault, one timeout after another.
      for (const waiter of [...batch, ...this.waiting.splice(0)]) waiter.reject(error);
    } finally {
      this.running--;
      this.itemsRunning -= batch.length;
      this.schedule();
    }
  }
}
