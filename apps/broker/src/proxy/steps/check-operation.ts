import { requireOscService, requireScope } from '../../callers/limits.js';
import type { ProxyCall } from '../proxy-call.js';

export class CheckOperation {
  run({ request: { caller }, route: { operation } }: ProxyCall): void {
    if (!operation) return;
    if (operation.scope) requireScope(caller, operation.scope);
    for (const serviceId of operation.serviceIds) requireOscService(caller, serviceId);
  }
}
