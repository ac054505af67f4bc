import { LRUCache } from 'lru-cache';
import { SingleFlight } from './single-flight.js';

interface Options<Value> {
  maxSize: number;
  /** 1 unless given. */
  sizeOf?: (value: Value) => number;
  /** Counted from when the load began. For ever, unless given. */
  maxAgeMs?: number;
  maxLoading?: number;
}

interface Loaded<Value> {
  value: Value;
  askedAt: number;
}

/** Keeps what was loaded. Callers who need the same key share one load. Times are on `performance.now()`. */
export class LoadingCache<Value> {
  private readonly kept: LRUCache<string, Loaded<Value>>;
  private readonly loads: SingleFlight<Loaded<Value>>;

  constructor(private readonly options: Options<Value>) {
    const { maxSize, sizeOf = () => 1, maxLoading } = options;
    this.kept = new LRUCache({ maxSize, sizeCalculation: ({ value }) => sizeOf(value) });
    this.loads = new SingleFlight(maxLoading);
  }

  peek(key: string): Value | undefined {
    const loaded = this.kept.get(key);
    return loaded && loaded.askedAt >= this.oldest ? loaded.value : undefined;
  }

  /** A value whose load began at `since` or later. */
  async get(key: string, load: () => Promise<Value>, since = -Infinity, owner?: string): Promise<Value> {
    const oldest = Math.max(since, this.oldest);
    let loaded = this.kept.get(key);
    // A load that was already on its way may be too old, and then the next one is not.
    while (!loaded || loaded.askedAt < oldest) loaded = await this.load(key, load, owner);
    return loaded.value;
  }

  /** A load that is under way is not kept either. */
  forget(key: string): void {
    this.kept.delete(key);
    this.loads.forget(key);
  }

  private get oldest(): number {
    return performance.now() - (this.options.maxAgeMs ?? Infinity);
  }

  private load(key: string, load: () => Promise<Value>, owner?: string): Promise<Loaded<Value>> {
    const loadAndKeep = async (isCurrent: () => boolean): Promise<Loaded<Value>> => {
      const loaded = { askedAt: performance.now(), value: await load() };
      if (isCurrent()) this.kept.set(key, loaded);
      return loaded;
    };
    return this.loads.run(key, loadAndKeep, owner);
  }
}
