import { Injectable } from '@nestjs/common';
import { Counter, Gauge, Histogram } from 'prom-client';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { Meters } from '../server/runtime/meters.js';
import type { ProxyCall } from './proxy-call.js';

/** Counts in plain numbers, and tells prom-client at a scrape. No label holds a host: an instance's names its owner. */
@Injectable()
export class ProxyMeters {
  inFlight = 0;
  private readonly outcomes = new Map<string, Map<string, number>>();
  private bytes = { sent: 0, returned: 0 };
  private readonly headerSeconds: Histogram;

  constructor({ registry }: Meters, providers: ProviderRegistry) {
    const registers = [registry];
    const calls: Counter = new Counter({
      name: 'osc_broker_proxy_calls_total',
      help: "Calls through the proxy, by provider, and by upstream's status class or the broker's error code.",
      labelNames: ['provider', 'outcome'],
      registers,
      collect: () => {
        for (const [provider, counts] of this.outcomes)
          for (const [outcome, count] of counts) calls.inc({ provider, outcome }, count);
        this.outcomes.clear();
      },
    });
    // A series that appears only with its first event would hide that event from rate().
    for (const { name: provider } of providers.all)
      for (const outcome of ['2xx', 'upstream_unreachable', 'upstream_timeout', 'overloaded'])
        calls.inc({ provider, outcome }, 0);
    const bytes: Counter = new Counter({
      name: 'osc_broker_proxy_bytes_total',
      help: 'Bytes of bodies that ended calls sent to upstream and returned from it.',
      labelNames: ['direction'],
      registers,
      collect: () => {
        for (const [direction, count] of Object.entries(this.bytes)) bytes.inc({ direction }, count);
        this.bytes = { sent: 0, returned: 0 };
      },
    });
    const inFlight: Gauge = new Gauge({
      name: 'osc_broker_proxy_calls_in_flight',
      help: 'Calls through the proxy that have not ended.',
      registers,
      collect: () => inFlight.set(this.inFlight),
    });
    this.headerSeconds = new Histogram({
      name: 'osc_broker_proxy_headers_seconds',
      help: "Time from the start of a request to upstream until its reply's headers.",
      buckets: [0.005, 0.025, 0.1, 0.25, 1, 5, 15, 60],
      registers,
    });
  }

  countEnded({ request, outcome = '', bytesSent, bytesReturned }: ProxyCall): void {
    const { provider } = request.connection;
    let counts = this.outcomes.get(provider);
    if (!counts) this.outcomes.set(provider, (counts = new Map<string, number>()));
    counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
    this.bytes.sent += bytesSent;
    this.bytes.returned += bytesReturned;
  }

  timeHeaders(ms: number): void {
    this.headerSeconds.observe(ms / 1000);
  }
}
