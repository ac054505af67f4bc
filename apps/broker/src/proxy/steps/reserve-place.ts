import { Injectable } from '@nestjs/common';
import { Allowances } from '../allowances/allowances.js';
import type { ProxyCall } from '../proxy-call.js';

/** Enforces `minBalance` and `maxInstances`. After any wait for a person, since it takes a place that others may want. */
@Injectable()
export class ReservePlace {
  constructor(private readonly allowances: Allowances) {}

  run(call: ProxyCall): Promise<void> | void {
    if (this.allowances.applyTo(call)) return this.allowances.take(call);
  }
}
