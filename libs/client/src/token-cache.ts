import type { Expiring } from './tokens.js';

const MAX_ENTRIES = 1000;
/** What the broker itself aims for. */
const MIN_VALIDITY_SECONDS = 60;

interface Entry {
  userId: string;
  token: Expiring;
  staleAt: number;
}

export class TokenCache {
  readonly #entries = new Map<string, Entry>();
  readonly #keepMs: number;
  #forgettings = 0;

  constructor(seconds: number) {
    this.#keepMs = seconds * 1000;
  }

  async through<Kind extends Expiring>(
    {
      userId,
      key,
      minValidity = MIN_VALIDITY_SECONDS,
    }: { userId: string; key: unknown[]; minValidity?: number },
    load: () => Promise<Kind>,
  ): Promise<Kind> {
    if (this.#keepMs === 0) return load();
    const id = JSON.stringify([userId, ...key]);
    const entry = this.#entries.get(id);
    if (entry && entry.staleAt > performance.now() && entry.token.msLeft > minValidity * 1000) {
      return entry.token as Kind;
    }
    this.#entries.delete(id);
    const before = this.#forgettings;
    const token = await load();
    // A reply that was under way during a disconnect must not be kept.
    if (before !== this.#forgettings) return token;
    this.#entries.set(id, { userId, token, staleAt: performance.now() + this.#keepMs });
    for (const oldest of this.#entries.keys()) {
      if (this.#entries.size <= MAX_ENTRIES) break;
      this.#entries.delete(oldest);
    }
    return token;
  }

  forget(userId: string): void {
    this.#forgettings++;
    for (const [id, entry] of this.#entries) if (entry.userId === userId) this.#entries.delete(id);
  }
}
