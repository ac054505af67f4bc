import { OSC } from '#providers';
import type { OscOperation } from '../../callers/osc-operations.js';
import { Problem } from '../../server/http/problem.js';
import type { ProxyCall } from '../proxy-call.js';
import { isWebSocket } from '../target.js';

const AT_AN_INSTANCE: OscOperation[] = ['instance.call', 'job.call'];

/** OSC's other hosts have replies that are masked, and nothing reads a WebSocket's messages. */
export class CheckWebSocket {
  run({ request, target, route }: ProxyCall): void {
    if (!isWebSocket(target) || request.connection.provider !== OSC) return;
    if (route.operation && AT_AN_INSTANCE.includes(route.operation.name)) return;
    throw new Problem(
      'destination_refused',
      "At OSC, a WebSocket may go only to an instance, and not to the platform or a service's API.",
    );
  }
}
