import type { ProxyCall } from '../proxy-call.js';

/** Before the caller hears the reply, so that its next call is counted by what this one did. */
export class SettlePlace {
  run(call: ProxyCall): Promise<void> | void {
    if (!call.settlePlace) return;
    call.waitFor('broker');
    return call.settlePlace().then(() => call.waitFor('upstream'));
  }
}
