// Deliveries and activity each lie in a ring of 16 tables. Time moves through them, and retention empties those that it has left behind.
import { DAY_MS, HOUR_MS } from '../../../server/runtime/durations.js';

export const SLOTS = 16;
/** Two are spare, so that each has been emptied before its turn comes again. */
const SLOTS_IN_RETENTION = 14;

export function slotSpanMs(retentionDays: number): number {
  return (retentionDays * DAY_MS) / SLOTS_IN_RETENTION;
}

/** Those that were written to in the last `hours`, the one for now first. */
export function recentSlots(retentionDays: number, hours: number, now = Date.now()): number[] {
  const span = slotSpanMs(retentionDays);
  const [current, oldest] = [now, now - hours * HOUR_MS].map((time) => Math.floor(time / span)) as [
    number,
    number,
  ];
  // Another replica's clock may be ahead.
  const next = Math.floor((now + 60_000) / span) > current ? [current + 1] : [];
  const past = Array.from({ length: Math.min(current - oldest + 1, SLOTS) }, (_, back) => current - back);
  return [...past, ...next].map((turn) => turn % SLOTS);
}
