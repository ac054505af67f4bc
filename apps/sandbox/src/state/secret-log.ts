import { LRUCache } from 'lru-cache';

// A shorter value would turn up in any log by chance and fail a leak test for no reason.
const SHORTEST_SECRET = 8;

/** The most recent secrets issued or seen, so that a test can search its own output for them. */
export class SecretLog {
  private readonly recent = new LRUCache<string, true>({
    max: 10_000,
    maxSize: 16_000_000,
    sizeCalculation: (_, secret) => secret.length,
  });

  note<T>(secret: T): T {
    if (typeof secret === 'string' && secret.length >= SHORTEST_SECRET) this.recent.set(secret, true);
    return secret;
  }

  list(): string[] {
    return [...this.recent.rkeys()];
  }
}
