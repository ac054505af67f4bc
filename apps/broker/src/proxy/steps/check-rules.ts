import { requireProxyRule } from '../../callers/limits.js';
import type { ProxyCall } from '../proxy-call.js';

export class CheckRules {
  run({ request, target }: ProxyCall): void {
    requireProxyRule(request.caller, target);
  }
}
