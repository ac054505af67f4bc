import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { withDeadline } from '#concurrency';
import { Background } from '../runtime/background.js';

const RETRY_MS = 200;

/** Writes of tokens that exist nowhere else. Each is repeated until the database takes it. */
@Injectable()
export class HeldWrites {
  private readonly pending = new Set<Promise<unknown>>();

  constructor(private readonly background: Background) {}

  get size(): number {
    return this.pending.size;
  }

  /** `write` must be safe to repeat after it has in fact succeeded. */
  hold<Result>(write: () => Promise<Result>): Promise<Result> {
    const held = this.repeat(write).finally(() => this.pending.delete(held));
    this.pending.add(held);
    return held;
  }

  async drain(timeoutMs: number): Promise<void> {
    await withDeadline(Promise.all(this.pending), timeoutMs);
  }

  private async repeat<Result>(write: () => Promise<Result>): Promise<Result> {
    for (let attempt = 0; ; attempt++) {
      try {
        return await write();
      } catch (error) {
        if (attempt % 50 === 0) this.background.report('saving tokens', error);
        await sleep(RETRY_MS);
      }
    }
  }
}
