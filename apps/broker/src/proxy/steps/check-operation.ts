import { requireOperations, requireOscService, requireScope } from '../../callers/limits.js';
import { Problem } from '../../server/http/problem.js';
import type { ProxyCall } from '../proxy-call.js';
import { operationsNeededFor } from '../upstreams/osc/effects.js';

export class CheckOperation {
  run({ request: { caller }, route: { operation } }: ProxyCall): void {
    if (!operation) return;
    if (operation.scope) requireScope(caller, operation.scope);
    if (operation.beyondServices && caller.oscServices.length > 0)
      throw new Problem(
        'forbidden',
        'This API key is limited to named OSC services, and apps and pages belong to none.',
      );
    for (const serviceId of operation.serviceIds) requireOscService(caller, serviceId);
    requireOperations(caller, operationsNeededFor(operation));
  }
}
