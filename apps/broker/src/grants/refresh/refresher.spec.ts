import { DatabaseClock } from '#database';
import { leaseTiming } from './policy.js';
import { Refresher } from './refresher.js';

const timing = leaseTiming(10_000);
const LOST = { ok: false, failure: { kind: 'temporary', code: 'timeout', detail: '', unanswered: true } };

/** Refreshes under a lease with `msLeft`, at a provider whose every call takes `callMs` of it and loses its reply. */
async function callsWith(msLeft, callMs = 0) {
  const lease = {
    failures: 0,
    grantedAt: new Date(),
    renewable: true,
    clock: new DatabaseClock(Date.now()),
    endsLocal: performance.now() + msLeft,
    openRefreshToken: () => 'token',
  };
  let calls = 0;
  const refresh = async () => {
    calls++;
    lease.endsLocal -= callMs;
    return LOST;
  };
  const refresher = new Refresher(
    { get: () => ({ definition: { params: {} } }), of: () => ({ endpoint: async () => '', refresh }) },
    { forRefresh: async () => [undefined] },
    { judge: async (outcome) => outcome },
    { save: async () => false },
    { hold: (write) => write() },
    { timing },
    { count: () => undefined },
    {},
    { refreshConcurrency: 1, refreshRateLimit: 1 },
  );
  await refresher.refresh(lease);
  return calls;
}

test('a refresh token is presented only if the call will end within the lease', async () => {
  expect(await callsWith(timing.firstCallMs)).toBe(0);
  expect(await callsWith(timing.leaseMs + 60_000)).toBe(2);
});

test('a lost reply is not asked for again once the lease has too little left', async () => {
  expect(await callsWith(timing.leaseMs + 60_000, timing.leaseMs + 60_000 - timing.retryMs)).toBe(1);
});
