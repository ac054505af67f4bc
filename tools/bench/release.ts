import { alternate, report, whole, wrk } from './measure.js';
import { type Scene, SMALL } from './scene.js';

const QUERIES = { 'without a query': '', 'with a query': '?provider=osc&minValidity=60' };

/** This build beside a replica of an earlier release, on one database. */
export async function release({ small, earlierCheckout, rounds, seconds }: Scene) {
  const earlier = await small.addReplica({}, { checkout: earlierCheckout });
  for (const [title, query] of Object.entries(QUERIES)) {
    const readsAt =
      ({ url }) =>
      () =>
        wrk({ url, key: small.key, users: SMALL, seconds, query });
    const loads = { earlier: readsAt(earlier), current: readsAt(small.broker) };
    await alternate(1, loads);
    const results = await alternate(rounds, loads);
    const share = results.ratio('current', 'earlier', 'rate');
    const figure = `${whole(results.of('current', 'rate'))}/s, ${share.toFixed(2)} of ${whole(results.of('earlier', 'rate'))}/s`;
    report(`reads ${title}`, figure, ['at least 1', share >= 1]);
  }
  await small.brokers.pop().stop();
}
