import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

/** Waits for a condition instead of for a time. Returns its first truthy value. */
export async function until(condition, timeoutMs = 30_000) {
  const timedOut = new Error(`Still false after ${timeoutMs} ms: ${condition}`);
  const giveUpAt = performance.now() + timeoutMs;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > giveUpAt) throw timedOut;
    await sleep(50);
  }
}
