import 'reflect-metadata';
import { Problem } from '../server/http/problem.js';
import { recordFailure } from './failed-calls.js';
import { EndedKeyError } from './key-checks.js';

const caller = { id: 'key', name: 'slow' };

test.each([
  ['call.failed', new Problem('not_connected', '')],
  ['access.refused', new Problem('forbidden', '')],
  ['api_key.refused', new EndedKeyError(caller, 'revoked')],
])('%s says when its call began, so that an erasure since then holds', (type, error) => {
  const events = [];
  const request = { caller, params: { userId: 'u' }, routeOptions: { config: {} } };
  recordFailure({ refusedFor: (event) => events.push(event) }, { request, elapsedTime: 600_000 }, error);
  expect(events).toMatchObject([{ type, userId: 'u' }]);
  expect(events[0].begunAt).toBeLessThanOrEqual(performance.now() - 600_000);
});
