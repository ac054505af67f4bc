import { Operator } from '../../test/support/operator.js';
import { median, report, whole } from './measure.js';
import type { Scene } from './scene.js';

/** The console's search, from the request to the whole page: for one row, for none, and for all of them. */
export async function search({ large, largeSize, rounds }: Scene) {
  const operator = await Operator.signIn(large);
  const last = `user-${largeSize}`;
  const searches = [
    ['part of an id, in another case', '/connections', { search: `SER-${largeSize}` }, last],
    ['part of a workspace', '/connections', { search: `space-${largeSize}` }, last],
    ['what every row holds', '/connections', { search: 'user' }, 'user-1'],
    ['what none holds', '/connections', { search: 'nobody' }, 'No connection matches.'],
    ['beyond ASCII', '/connections', { search: 'Åsa' }, 'No connection matches.'],
    ['on the page of users', '/user', { userId: `ser-${largeSize}` }, last],
  ] as const;
  for (const [name, path, query, expected] of searches) {
    const times = [];
    for (let round = 0; round < rounds; round++) {
      const startedAt = performance.now();
      const { words } = await operator.get(path, query);
      times.push(performance.now() - startedAt);
      if (!words.includes(expected)) throw new Error(`The search for ${name} did not show ${expected}`);
    }
    const slowest = Math.max(...times);
    report(name, `${whole(median(times))} ms, at worst ${whole(slowest)}`, ['under 1 s', slowest < 1000]);
  }
}
