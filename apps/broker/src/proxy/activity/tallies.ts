import type { Calls } from './entry.js';

/** Counts that have yet to be written, by user, so that one user's can go ahead of the rest. */
export class Tallies {
  size = 0;
  private readonly byUser = new Map<string | undefined, Map<string, Calls>>();

  /** False if there is no such count yet. */
  increment(userId: string | undefined, tally: string): boolean {
    const calls = this.byUser.get(userId)?.get(tally);
    if (calls) calls.count++;
    return calls !== undefined;
  }

  add({ entry, kind }: Pick<Calls, 'entry' | 'kind'>, tally: string): void {
    if (this.increment(entry.userId, tally)) return;
    const own = this.byUser.get(entry.userId) ?? new Map<string, Calls>();
    this.byUser.set(
      entry.userId,
      own.set(tally, { entry, kind, tally, atLocal: performance.now(), count: 1 }),
    );
    this.size++;
  }

  /** Removes and returns a user's, or everyone's. */
  take(userId?: string): Calls[] {
    const taken = (userId === undefined ? [...this.byUser.keys()] : [userId]).flatMap((each) => {
      const own = this.byUser.get(each);
      this.byUser.delete(each);
      return own ? [...own.values()] : [];
    });
    this.size -= taken.length;
    return taken;
  }
}
