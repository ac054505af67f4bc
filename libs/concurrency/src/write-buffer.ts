export interface WriteBufferOptions<Item> {
  write: (batch: Item[]) => Promise<unknown>;
  /** All that waits, unless given. */
  maxBatch?: number;
  /** Only one item waits for each key. */
  keyOf?: (item: Item) => string;
  /** A batch is dropped if its write fails. Otherwise it is written again, which must then be safe. */
  atMostOnce?: boolean;
}

/** Holds what is written later, off the request path, oldest first. */
export class WriteBuffer<Item> {
  private readonly items: Item[] = [];
  private readonly byKey = new Map<string, Item>();
  private running?: Promise<void>;
  private queued?: Promise<void>;

  constructor(private readonly options: WriteBufferOptions<Item>) {}

  /** With those that are being written, if they may have to be written again. */
  get size(): number {
    return this.items.length;
  }

  /** Returns the item that now waits: this one, or an earlier one with its key. */
  add(item: Item): Item {
    const key = this.options.keyOf?.(item);
    if (key !== undefined) {
      if (this.byKey.has(key)) return this.byKey.get(key)!;
      this.byKey.set(key, item);
    }
    this.items.push(item);
    return item;
  }

  /** What arrives meanwhile may wait for the next flush, when it is worth a statement. One runs at a time. */
  flush(): Promise<void> {
    if (!this.running) return (this.running = this.writeAll().finally(() => (this.running = undefined)));
    const next = (): Promise<void> => {
      this.queued = undefined;
      return this.flush();
    };
    return (this.queued ??= this.running.then(next, next));
  }

  private async writeAll(): Promise<void> {
    const { write, maxBatch = Infinity, atMostOnce } = this.options;
    for (let left = this.items.length; left > 0; left -= maxBatch) {
      const batch = this.items.slice(0, maxBatch);
      if (atMostOnce) this.remove(batch);
      await write(batch);
      if (!atMostOnce) this.remove(batch);
    }
  }

  private remove(oldest: Item[]): void {
    const { keyOf } = this.options;
    this.items.splice(0, oldest.length);
    if (keyOf) for (const item of oldest) this.byKey.delete(keyOf(item));
  }
}
