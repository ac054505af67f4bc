import { Counter, Histogram, Registry } from 'prom-client';

export const REFRESH_OUTCOMES = ['ok', 'temporary', 'refused', 'client', 'suspended', 'dead'] as const;
export type RefreshOutcome = (typeof REFRESH_OUTCOMES)[number];

type CallCounts = Record<'served' | 'refused' | 'failed', number>;
const noCalls = (): CallCounts => ({ served: 0, refused: 0, failed: 0 });

/** What this process counts as it goes. No label ever holds a user id. */
export class Meters {
  readonly registry = new Registry();

  private readonly countStatus = this.hotCounter(
    'osc_broker_token_reads_total',
    'Requests for a token, by HTTP status.',
    ['status'],
  );

  private readonly readSeconds = new Histogram({
    name: 'osc_broker_token_read_seconds',
    help: 'Time to answer a request for a token.',
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 15],
    registers: [this.registry],
  });

  readonly refreshes = new Counter({
    name: 'osc_broker_refreshes_total',
    help: 'Refresh attempts, by provider and outcome.',
    labelNames: ['provider', 'outcome'],
    registers: [this.registry],
  });

  private calls = noCalls();

  constructor() {
    // A series that appears only with its first event would hide that event from rate().
    for (const status of ['200', '500', '503']) this.countStatus(0, status);
  }

  countRead(status: number, ms: number): void {
    this.countStatus(1, String(status));
    this.readSeconds.observe(ms / 1000);
  }

  /** `errorStatus` is that of the broker's own error. Whatever an API behind the proxy answers counts as served. */
  countCall(errorStatus: number | undefined): void {
    this.calls[errorStatus === undefined ? 'served' : errorStatus < 500 ? 'refused' : 'failed']++;
  }

  /** Those since it was last asked. */
  takeCalls(): CallCounts {
    const { calls } = this;
    this.calls = noCalls();
    return calls;
  }

  /** Counts in plain numbers until a scrape, since prom-client hashes a label object each time. No value holds a space. */
  hotCounter(name: string, help: string, labelNames: string[]): (count: number, labels: string) => void {
    const counts = new Map<string, number>();
    const counter: Counter = new Counter({
      name,
      help,
      labelNames,
      registers: [this.registry],
      collect() {
        for (const [labels, count] of counts) counter.labels(...labels.split(' ')).inc(count);
        counts.clear();
      },
    });
    return (count, labels) => void counts.set(labels, (counts.get(labels) ?? 0) + count);
  }
}
