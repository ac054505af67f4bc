import { MAX_WAIT_MS } from './activity-log.js';
import type { ActivityQuery } from './activity.dto.js';
import type { ActivityService, TracedActivity } from './activity.service.js';

/** Longer than a replica keeps its counts, which then appear behind rows that were written sooner. */
const LOOK_BACK_MS = MAX_WAIT_MS + 15_000;

function hasOutcome({ status, error }: TracedActivity): boolean {
  return status !== null || error !== null;
}

/** Follows a list as it grows. */
export class Tail {
  /** For each recent row: whether it has been given with its outcome, without, or not yet. */
  private seen?: Map<string, 'settled' | 'open' | 'held back'>;
  private newestMs = 0;

  constructor(
    private readonly activity: ActivityService,
    private readonly query: ActivityQuery,
    private readonly firstCount: number,
  ) {}

  /** Oldest first: the latest rows, and from then on the new ones. A slow write comes again with its outcome. */
  async next(): Promise<TracedActivity[]> {
    const { activity, query, seen: before } = this;
    const first = before ? [] : (await activity.trace({ ...query, limit: this.firstCount })).items;
    const newestMs = first[0]?.at.getTime() ?? this.newestMs;
    const since = new Date(Math.max(newestMs - LOOK_BACK_MS, query.since?.getTime() ?? 0));
    const recent: TracedActivity[] = [];
    for await (const rows of activity.tracedPages({ ...query, since })) recent.push(...rows);

    const older = first.filter(({ at }) => at < since);
    const tooOld = (row: TracedActivity): boolean =>
      first.length === this.firstCount && BigInt(row.id) < BigInt(first.at(-1)!.id);
    const seen: NonNullable<typeof before> = new Map();
    const news = recent.filter((row) => {
      const was = tooOld(row) ? 'settled' : before?.get(row.id);
      // Most outcomes follow within a moment, and then one line is enough.
      const is = hasOutcome(row) || was === 'settled' ? 'settled' : was ? 'open' : 'held back';
      seen.set(row.id, is);
      return is !== was && is !== 'held back';
    });
    this.seen = seen;
    this.newestMs = recent[0]?.at.getTime() ?? newestMs;
    return [...news, ...older].reverse();
  }
}
