import { Injectable } from '@nestjs/common';
import type { ProxyCall } from '../proxy-call.js';
import { ProxyMeters } from '../proxy-meters.js';

/** First, so that a call which a later step refuses is counted too. */
@Injectable()
export class Observe {
  constructor(private readonly meters: ProxyMeters) {}

  run(call: ProxyCall): void {
    call.onEnd(() => this.meters.countEnded(call));
  }
}
