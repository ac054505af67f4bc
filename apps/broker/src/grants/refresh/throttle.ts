import type { Failure } from '#providers';
import { endsWithin } from '../providers/late-replies.js';

export const OVERDUE: Failure = {
  kind: 'temporary',
  code: 'timeout',
  detail: 'The provider has not answered the refresh yet. The broker is still listening.',
};

const STARTING_WINDOW = 8;
const TRIP_SCORE = 50;
// A connection that has failed before may simply be broken, so it says little about the provider.
const FIRST_FAILURE_SCORE = 10;
const PROBE_INTERVAL_MS = 1000;
// Retry-After may be about a few users. They wait it out in full; the others no longer than this.
const MAX_PAUSE_MS = 60_000;
// Calls that hang give no answer to grow the window with, and must not keep everyone else out of it.
const WIDEN_AFTER_MS = 1000;

/**
 * How hard one replica may press one provider. The window of concurrent calls starts small and grows with each
 * answer. When different connections fail in a row, only a probe goes out now and then, until one is answered.
 */
export class Throttle {
  private inFlight = 0;
  private window = STARTING_WINDOW;
  private failureScore = 0;
  private nextProbeAt = 0;
  private allowance = 1;
  private takenAt = 0;
  private refilledAt: number;

  constructor(
    private readonly limits: { concurrency: number; perSecond: number },
    private readonly now: () => number = () => performance.now(),
  ) {
    this.refilledAt = now();
  }

  get tripped(): boolean {
    return this.failureScore >= TRIP_SCORE;
  }

  get pausedForMs(): number {
    return this.tripped ? Math.max(0, this.nextProbeAt - this.now()) : 0;
  }

  /** Reserves up to `wanted` calls. Each is given back, or reported as finished. */
  take(wanted: number): number {
    const { concurrency, perSecond } = this.limits;
    const now = this.now();
    const burst = Math.max(1, perSecond / 10);
    this.allowance = Math.min(burst, this.allowance + ((now - this.refilledAt) * perSecond) / 1000);
    this.refilledAt = now;

    if (this.inFlight >= this.window && now - this.takenAt > WIDEN_AFTER_MS) {
      this.window = Math.min(this.inFlight + STARTING_WINDOW, concurrency);
    }
    const probes = now >= this.nextProbeAt ? 1 : 0;
    const room = this.tripped ? probes : this.window - this.inFlight;
    const taken = Math.max(
      0,
      Math.min(wanted, room, concurrency - this.inFlight, Math.floor(this.allowance)),
    );
    if (this.tripped && taken > 0) this.nextProbeAt = now + PROBE_INTERVAL_MS * (1 + Math.random());
    if (taken > 0) this.takenAt = now;
    this.inFlight += taken;
    this.allowance -= taken;
    return taken;
  }

  /** For an operator, whose one call need not wait its turn. */
  takeRegardless(): void {
    this.inFlight++;
  }

  /**
   * Waits for a call that holds a place. One that is overdue counts as a failure and lends its place to others,
   * until it ends and is reported like any other.
   */
  async lendingPlace<Result>(
    call: Promise<Result>,
    afterMs: number,
    report: { failure: Failure | undefined; hadFailedBefore: boolean },
  ): Promise<Result> {
    if (await endsWithin(call, afterMs)) return call;
    this.finish(report.failure, report.hadFailedBefore);
    return call.finally(() => this.takeRegardless());
  }

  giveBack(count: number): void {
    this.inFlight -= count;
    this.allowance += count;
    if (count > 0 && this.pausedForMs <= 2 * PROBE_INTERVAL_MS) this.nextProbeAt = 0;
  }

  finish(failure: Failure | undefined, hadFailedBefore: boolean): void {
    this.inFlight--;
    if (failure?.kind !== 'temporary' && failure?.kind !== 'client') {
      this.window = this.tripped ? this.inFlight + 2 : Math.min(this.window + 1, this.limits.concurrency);
      this.failureScore = 0;
      return;
    }
    const wasTripped = this.tripped;
    this.failureScore += hadFailedBefore ? 1 : FIRST_FAILURE_SCORE;
    if (!this.tripped) return;
    const pause = Math.max(
      Math.min(failure.retryAfterMs ?? 0, MAX_PAUSE_MS),
      wasTripped ? 0 : PROBE_INTERVAL_MS,
    );
    this.nextProbeAt = Math.max(wasTripped ? this.nextProbeAt : 0, this.now() + pause);
  }
}
