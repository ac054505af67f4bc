import { planGrantEnd, planToken } from '../connections/token-plan.js';
import fc from 'fast-check';
import { leaseTiming, minimumValidityMs, preferredValidityMs, retryDelayMs } from './policy.js';

fc.configureGlobal({ seed: 1, numRuns: 500 });
const random = fc.double({ min: 0, max: 1, maxExcluded: true, noNaN: true });
const lifetime = fc.oneof(fc.integer({ min: 1, max: 100 }), fc.integer({ min: 1, max: 1e8 }));
const failures = fc.integer({ min: 1, max: 10_000 });
const kind = fc.constantFrom('temporary', 'client', 'refused', 'suspended');

test('a refresh comes between 50% and 70% of the life, before any caller would ask for one', () => {
  fc.assert(
    fc.property(lifetime, random, (lifetimeSeconds, chance) => {
      const { expiresAt, refreshAt } = planToken(
        { issuedAt: 0, lifetimeSeconds, renewable: true },
        {},
        chance,
      );
      expect(+expiresAt).toBe(lifetimeSeconds * 1000);
      expect(+refreshAt).toBeGreaterThanOrEqual(lifetimeSeconds * 500);
      expect(+refreshAt).toBeLessThanOrEqual(lifetimeSeconds * 700);
      expect(+expiresAt - +refreshAt).toBeGreaterThan(preferredValidityMs(lifetimeSeconds));
      expect(preferredValidityMs(lifetimeSeconds)).toBeGreaterThan(minimumValidityMs(lifetimeSeconds));
    }),
  );
});

test('a token that never expires is never refreshed', () => {
  expect(planToken({ issuedAt: 0, lifetimeSeconds: null, renewable: true }, {}, 0)).toEqual({
    expiresAt: null,
    refreshAt: null,
  });
});

test('retries honour Retry-After, never speed up, never spin, and never stop', () => {
  fc.assert(
    fc.property(
      kind,
      failures,
      lifetime,
      fc.nat(3_600_000),
      random,
      (kind, failures, lifetimeSeconds, retryAfterMs, chance) => {
        const delay = (count) =>
          retryDelayMs({ kind, retryAfterMs }, { failures: count, lifetimeSeconds }, chance);
        expect(delay(failures)).toBeGreaterThanOrEqual(retryAfterMs + 100);
        expect(delay(failures + 1)).toBeGreaterThanOrEqual(delay(failures));
        expect(delay(failures)).toBeLessThanOrEqual(retryAfterMs + (kind === 'temporary' ? 60_000 : 900_000));
      },
    ),
  );
});

test('a request that is refused for ever is retried ever more slowly, with jitter', () => {
  const delay = (failures, chance) =>
    retryDelayMs({ kind: 'refused' }, { failures, lifetimeSeconds: 3600 }, chance);
  expect([1, 2, 3, 20].map((count) => delay(count, 0))).toEqual([2000, 4000, 8000, 450_000]);
  expect(delay(1, 0.5)).toBe(3000);
});

test('a refresh is listened to for two minutes, and its first lease outlasts a slow call and its retry', () => {
  fc.assert(
    fc.property(fc.integer({ min: 100, max: 120_000 }), (timeoutMs) => {
      const { listenMs, leaseMs, firstCallMs, retryMs, spareMs } = leaseTiming(timeoutMs);
      expect(listenMs).toBeGreaterThanOrEqual(Math.max(120_000, firstCallMs));
      expect(firstCallMs).toBeGreaterThan(timeoutMs);
      expect(leaseMs).toBeGreaterThan(firstCallMs + retryMs + spareMs);
    }),
  );
});

test('a refresh token is used well within its own life, however long the access token lives', () => {
  fc.assert(
    fc.property(lifetime, random, (lifetimeSeconds, chance) => {
      const token = { issuedAt: 0, lifetimeSeconds, renewable: true };
      expect(+planToken(token, { refreshTokenSeconds: 7200 }, chance).refreshAt).toBeLessThanOrEqual(
        2_520_000,
      );
    }),
  );
});

test('a short grant is announced at nine tenths of its life', () => {
  expect(planGrantEnd({ grantedAt: new Date(0), renewable: true }, { grantSeconds: 100 })).toEqual({
    endsAt: new Date(100_000),
    warnAt: new Date(90_000),
  });
});
