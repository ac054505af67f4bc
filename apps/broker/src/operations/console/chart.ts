import type { Bucket } from '../health/status.repository.js';

export interface Chart {
  /** The value at the top edge. */
  top: number;
  ok: number;
  failed: number;
  /** Heights are percentages of the top. */
  bars: { start: Date; ok: number; failed: number; okHeight: number; failedHeight: number }[];
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** Stacks the counts of the outcomes that are `bad` on those that are `good`. */
export function layOutChart(buckets: Bucket[], good: readonly string[], bad: readonly string[]): Chart {
  const bars = buckets.map(({ start, counts }) => {
    const total = (outcomes: readonly string[]): number =>
      sum(outcomes.map((outcome) => counts[outcome] ?? 0));
    return { start, ok: total(good), failed: total(bad) };
  });
  const highest = Math.max(1, ...bars.map(({ ok, failed }) => ok + failed));
  const step = 10 ** Math.floor(Math.log10(highest));
  const top = Math.ceil(highest / step) * step;
  // A single failure among thousands must still show.
  const height = (count: number): number => (count === 0 ? 0 : Math.max(1.5, (100 * count) / top));
  return {
    top,
    ok: sum(bars.map(({ ok }) => ok)),
    failed: sum(bars.map(({ failed }) => failed)),
    bars: bars.map((bar) => ({ ...bar, okHeight: height(bar.ok), failedHeight: height(bar.failed) })),
  };
}
