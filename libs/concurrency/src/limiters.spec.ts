import { LoadingCache, QueueFullError, RateLimiter, Semaphore, SingleFlight } from './index.js';

function takeAll(semaphore, owners) {
  const releases = [];
  for (let release; (release = semaphore.tryAcquire('', owners));) releases.push(release);
  return releases;
}

test("past a semaphore's limit, each further owner gets half of what is left of its level's reserve", () => {
  const semaphore = new Semaphore(100);
  const held = [['a', 'a1'], ['a', 'a2'], ['a', 'a3'], ['b', 'b1'], []].map((owners) =>
    takeAll(semaphore, owners),
  );
  expect(held.map(({ length }) => length)).toEqual([100, 5, 3, 5, 0]);
  for (const release of [...held.flat(), ...held.flat()]) release();
  expect([semaphore.inUse(), takeAll(semaphore, ['a', 'a1']).length]).toEqual([0, 100]);
});

test('a semaphore serves those who wait in turn, for each key, and refuses when too many do', async () => {
  const semaphore = new Semaphore(1, { maxWaiting: 2, maxWaitMs: 60_000 });
  const order = [];
  const release = await semaphore.acquire('a');
  const waiting = [1, 2].map((name) => semaphore.acquire('a').then((done) => done(order.push(name))));
  await expect(semaphore.acquire('a')).rejects.toThrow(QueueFullError);
  await semaphore.acquire('b');
  release();
  await Promise.all(waiting);
  expect([order, semaphore.inUse('a')]).toEqual([[1, 2], 0]);
});

test('an owner whose flights fill the limit leaves room for another, and can still join its own', async () => {
  const flights = new SingleFlight(2);
  const hanging = ['1', '2'].map((key) => flights.run(key, () => new Promise(() => undefined), 'a'));
  await expect(flights.run('3', async () => 'done', 'a')).rejects.toThrow(QueueFullError);
  expect(await flights.run('3', async () => 'done', 'b')).toBe('done');
  expect(flights.run('1', async () => 'done', 'a')).toBe(hanging[0]);
});

test.each([
  [false, [0, 0, 500, 0, 500]],
  [true, [0, 0, 1000, 500, 500]],
])('with fixedWindow %s, a rate limiter says how long to wait', (fixedWindow, waits) => {
  let now;
  const limiter = new RateLimiter({ windowMs: 1000, fixedWindow }, () => now);
  const takeAt = (time) => ((now = time), limiter.take('a', 2));
  expect([0, 0, 0, 500, 500].map(takeAt)).toEqual(waits);
  expect([limiter.take('b', 2), takeAt(1000)]).toEqual([0, 0]);
});

test('a cache shares a load, loads again for one who needs a newer value, and keeps none that was forgotten', async () => {
  const cache = new LoadingCache({ maxSize: 10 });
  let loads = 0;
  const load = async () => ++loads;
  expect(await Promise.all([cache.get('a', load), cache.get('a', load)])).toEqual([1, 1]);
  expect([await cache.get('a', load), await cache.get('a', load, performance.now())]).toEqual([1, 2]);
  const loading = cache.get('b', load);
  cache.forget('b');
  expect([await loading, cache.peek('b'), cache.peek('a')]).toEqual([3, undefined, 2]);
});
