// The reply to a refresh, a code exchange or a device poll may hold the only copy of a grant, however late it comes.
import { withDeadline } from '#concurrency';

const MIN_LISTEN_MS = 120_000;
/** Well within the grace period that others give a lease once the database is back. */
const RENEW_AGAIN_MS = 500;

/** How long to listen for such a reply. A short timeout is meant to spare callers, and must not cost grants. */
export function lateReplyMs(providerTimeoutMs: number): number {
  return Math.max(MIN_LISTEN_MS, 2 * providerTimeoutMs);
}

/** Whether `work` succeeds or fails in that time. It goes on either way. */
export async function endsWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  return (await withDeadline(Promise.allSettled([work]), ms)) !== undefined;
}

/** Renews a short lease for as long as `work` lasts. A long lease would make others wait as long for a dead holder. */
export function renewingMeanwhile<Result>(
  work: Promise<Result>,
  { afterMs, everyMs }: { afterMs: number; everyMs: number },
  renew: () => Promise<boolean>,
): Promise<Result> {
  const keepRenewing = async (): Promise<void> => {
    let pauseMs = afterMs;
    while (!(await endsWithin(work, pauseMs)))
      pauseMs = (await renew().catch(() => false)) ? everyMs : RENEW_AGAIN_MS;
  };
  void keepRenewing();
  return work;
}
