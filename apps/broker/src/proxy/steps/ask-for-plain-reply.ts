import type { ProxyCall } from '../proxy-call.js';
import { entryTestsOf } from './filter-list.js';
import { needsMasks } from './mask-tokens.js';

/** For a reply that a later step reads. In ranges, a caller could fetch a token in pieces that look like nothing. */
export class AskForPlainReply {
  run(call: ProxyCall): void {
    if (!needsMasks(call) && entryTestsOf(call).length === 0) return;
    const { headers } = call;
    headers['accept-encoding'] = 'identity';
    headers.range = headers['if-range'] = undefined;
  }
}
