import { Injectable } from '@nestjs/common';
import { Gauge, Histogram } from 'prom-client';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { Meters } from '../../server/runtime/meters.js';
import { CallsInFlight } from '../calls-in-flight.js';
import type { ProxyCall } from '../proxy-call.js';

/** First, so that a call which a later step refuses is counted too. No label holds a host: an instance's names its owner. */
@Injectable()
export class Observe {
  readonly headerSeconds: Histogram;
  private readonly countCalls: ReturnType<Meters['hotCounter']>;
  private readonly countBytes: ReturnType<Meters['hotCounter']>;

  constructor(meters: Meters, providers: ProviderRegistry, calls: CallsInFlight) {
    this.countCalls = meters.hotCounter(
      'osc_broker_proxy_calls_total',
      "Calls through the proxy, by provider, and by upstream's status class or the broker's error code.",
      ['provider', 'outcome'],
    );
    this.countBytes = meters.hotCounter(
      'osc_broker_proxy_bytes_total',
      'Bytes of bodies that ended calls sent to upstream and returned from it.',
      ['direction'],
    );
    // A series that appears only with its first event would hide that event from rate().
    for (const direction of ['sent', 'returned']) this.countBytes(0, direction);
    for (const { name } of providers.all)
      for (const outcome of ['2xx', 'upstream_unreachable', 'upstream_timeout', 'overloaded'])
        this.countCalls(0, `${name} ${outcome}`);
    const registers = [meters.registry];
    const inFlight: Gauge = new Gauge({
      name: 'osc_broker_proxy_calls_in_flight',
      help: 'Calls through the proxy that have not ended.',
      registers,
      collect: () => inFlight.set(calls.size),
    });
    this.headerSeconds = new Histogram({
      name: 'osc_broker_proxy_headers_seconds',
      help: "Time from the start of a request to upstream until its reply's headers.",
      buckets: [0.005, 0.025, 0.1, 0.25, 1, 5, 15, 60],
      registers,
    });
  }

  run(call: ProxyCall): void {
    call.onEnd(() => {
      this.countCalls(1, `${call.request.connection.provider} ${call.outcome}`);
      this.countBytes(call.bytesSent, 'sent');
      this.countBytes(call.bytesReturned, 'returned');
    });
  }
}
