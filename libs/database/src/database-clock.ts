/**
 * The database's time, carried forward on this process's monotonic clock. It lags by the reply's travel time
 * and never leads, so an expiry computed from it errs on the early side.
 */
export class DatabaseClock {
  private readonly readAt = performance.now();

  constructor(private readonly databaseMs: number) {}

  now(): number {
    return this.at(performance.now());
  }

  /** Converts a `performance.now()` reading. */
  at(monotonicMs: number): number {
    return Math.floor(this.databaseMs + monotonicMs - this.readAt);
  }
}
