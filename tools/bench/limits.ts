import { Stack, userPath } from '../../test/support/stack.js';
import { alternate, median, report, startServer, whole, wrk } from './measure.js';
import type { Scene } from './scene.js';

const SERVICE = 'eyevinn-test-adserver';
const API = `/proxy/osc/api-${SERVICE}.auto.prod.osaas.io/test-adserverinstance`;
const STEPS = 'CheckOperation,CheckPrefix,ReservePlace,SettlePlace';
const USERS = 50;
const CREATES = 100;
const LIMITS = {
  oscOperations: ['instance.*'],
  oscServices: [SERVICE],
  instancePrefix: 'acme',
  maxInstances: 2,
  minBalance: 1,
};

async function msPerCreate(stack: Stack, key: string): Promise<number> {
  const [api, path] = [stack.api(key), userPath('user-1', API)];
  const times: number[] = [];
  while (times.length < CREATES) {
    const startedAt = performance.now();
    await api.post(path).send({ name: 'acme1' }).expect(200);
    times.push(performance.now() - startedAt);
    await api.delete(`${path}/acme1`).expect(204);
  }
  return median(times);
}

/** Reads of an instance at OSC, by keys with and without limits, and beside a broker that lacks their steps. */
export async function limits({ rounds, seconds }: Scene) {
  const stack = new Stack();
  let platform: Awaited<ReturnType<typeof startServer>> | undefined;
  try {
    await stack.start({ migrated: false });
    for (let user = 0; user <= USERS; user++) await stack.importUser(`user-${user}`);
    const keyWith = async (fields: object) =>
      (await stack.createKey({ name: 'bench', scopes: ['proxy'], ...fields })).key;
    const [plain, limited] = [await keyWith({}), await keyWith(LIMITS)];
    const [withoutMs, withMs] = [await msPerCreate(stack, plain), await msPerCreate(stack, limited)];
    report(
      'a create at the sandbox',
      `${withMs.toFixed(1)} ms with all limits, ${withoutMs.toFixed(1)} without`,
    );

    platform = await startServer('osc-platform.js', stack.sandbox.url);
    const nodeArgs = ['--import', new URL('without-steps.js', import.meta.url).href];
    const replicaWithout = (steps: string) =>
      stack.addReplica({ OSC_PLATFORM_URL: platform.url, WITHOUT_STEPS: steps }, { nodeArgs });
    const [current, bare] = [await replicaWithout(''), await replicaWithout(STEPS)];
    const reads =
      ({ url }, key: string) =>
      () =>
        wrk({ url, key, users: USERS, seconds, route: `${API}/acme1` });
    const loads = {
      bare: reads(bare, plain),
      plain: reads(current, plain),
      limited: reads(current, limited),
    };
    await alternate(1, loads);
    const results = await alternate(rounds, loads);
    const figure = (name: 'plain' | 'limited', base: 'bare' | 'plain') =>
      `${whole(results.of(name, 'rate'))}/s, ${results.ratio(name, base, 'rate').toFixed(2)} of ${whole(results.of(base, 'rate'))}/s`;
    report('reads without limits, beside no such steps', figure('plain', 'bare'), [
      'at least 0.95',
      results.ratio('plain', 'bare', 'rate') >= 0.95,
    ]);
    report('reads with all limits, beside those without', figure('limited', 'plain'));
  } finally {
    await stack.stop();
    platform?.stop();
  }
}
