import { LRUCache } from 'lru-cache';

interface Rate {
  windowMs: number;
  /** The whole limit comes back at once, a window after its first use. Otherwise it comes back steadily. */
  fixedWindow?: boolean;
  /** Past this many, the key that was used longest ago is forgotten. 100,000 unless given. */
  maxKeys?: number;
}

/** A token bucket for each key, on one replica. */
export class RateLimiter {
  private readonly buckets: LRUCache<string, { left: number; at: number }>;

  constructor(
    private readonly rate: Rate,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.buckets = new LRUCache({ maxSize: rate.maxKeys ?? 100_000, sizeCalculation: () => 1 });
  }

  /** Counts one use, of which a window allows `limit`. Returns 0, or else how many milliseconds to wait. */
  take(key: string, limit: number): number {
    const { windowMs, fixedWindow } = this.rate;
    const now = this.now();
    let bucket = this.buckets.get(key);
    if (!bucket || now - bucket.at >= windowMs) this.buckets.set(key, (bucket = { left: limit, at: now }));
    if (!fixedWindow) {
      bucket.left = Math.min(limit, bucket.left + ((now - bucket.at) * limit) / windowMs);
      bucket.at = now;
    }
    if (bucket.left < 1)
      return fixedWindow ? bucket.at + windowMs - now : ((1 - bucket.left) * windowMs) / limit;
    bucket.left--;
    return 0;
  }
}
