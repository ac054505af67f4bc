import { Throttle } from './throttle.js';

const OUTAGE = { kind: 'temporary', code: 'http_503', detail: '' } as const;
let now;
function gateWith(limits = {}) {
  now = 0;
  const throttle = new Throttle({ concurrency: 100, perSecond: 10_000, ...limits }, () => now);
  now = 1000;
  return throttle;
}
function round(throttle, failure?, hadFailedBefore = false) {
  const taken = throttle.take(1000);
  for (let count = 0; count < taken; count++) throttle.finish(failure, hadFailedBefore);
  now += 100;
  return taken;
}

test('starts slowly and doubles up to the concurrency limit', () => {
  const throttle = gateWith();
  expect([1, 2, 3, 4, 5, 6].map(() => round(throttle))).toEqual([8, 16, 32, 64, 100, 100]);
});

test('keeps to the rate limit', () => {
  const throttle = gateWith({ perSecond: 50 });
  expect(Array.from({ length: 20 }, () => round(throttle)).reduce((sum, taken) => sum + taken)).toBe(100);
});

test('only probes during an outage, and does not stampede afterwards', () => {
  const throttle = gateWith();
  round(throttle, OUTAGE);
  const probes = Array.from({ length: 100 }, () => round(throttle, OUTAGE)).reduce(
    (sum, taken) => sum + taken,
  );
  expect(probes).toBeGreaterThanOrEqual(4);
  expect(probes).toBeLessThanOrEqual(10);
  now += 2000;
  expect([1, 2, 3, 4].map(() => round(throttle))).toEqual([1, 2, 4, 8]);
});

test('pauses for as long as the provider asks', () => {
  const throttle = gateWith();
  round(throttle, { ...OUTAGE, retryAfterMs: 30_000 });
  now += 29_000;
  expect(throttle.take(1)).toBe(0);
  now += 1000;
  expect(throttle.take(5)).toBe(1);
});

test('is not tripped by connections that were failing already', () => {
  const throttle = gateWith();
  expect([1, 2, 3].map(() => round(throttle, OUTAGE, true))).toEqual([8, 8, 8]);
});

test("is closed for no more than a minute by a few users' Retry-After", () => {
  const throttle = gateWith();
  round(throttle, { ...OUTAGE, retryAfterMs: 3_600_000 });
  now += 60_000;
  expect(throttle.take(1)).toBe(1);
});

test('lets others past calls that hang', () => {
  const throttle = gateWith();
  expect([throttle.take(100), throttle.take(100)]).toEqual([8, 0]);
  now += 1100;
  expect(throttle.take(100)).toBe(8);
});
