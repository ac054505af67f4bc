const built = (path) => importOnce(new URL(`../../dist/apps/broker/src/${path}.js`, import.meta.url).href);

await importOnce('reflect-metadata');
const { Problem } = await built('server/http/problem');
const { recordFailure } = await built('callers/failed-calls');
const { EndedKeyError } = await built('callers/key-checks');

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
