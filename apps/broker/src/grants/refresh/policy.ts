// When to refresh, retry and refuse. Pure functions: time and chance (`random`, from 0 up to 1) are passed in.
import type { Failure } from '#providers';
import { lateReplyMs } from '../providers/late-replies.js';

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const ASSUMED_LIFETIME_SECONDS = 3600;

function clamp(value: number, min: number, max: number): number {
  return Math.min(Math.max(value, min), max);
}

function lifetimeMs(lifetimeSeconds: number | null): number {
  return (lifetimeSeconds ?? ASSUMED_LIFETIME_SECONDS) * SECOND;
}

/** The pause after the `failures`-th failure in a row. There is no last attempt: only the provider ends a grant. */
export function retryDelayMs(
  { kind, retryAfterMs = 0 }: Pick<Failure, 'kind' | 'retryAfterMs'>,
  { failures, lifetimeSeconds }: { failures: number; lifetimeSeconds: number | null },
  random: number,
): number {
  const life = lifetimeMs(lifetimeSeconds);
  const doubling = clamp(life / 20, 250, SECOND) * 2 ** Math.min(failures - 1, 20);
  // Never so long that a refresh token, which may outlive the access token only briefly, dies in the pause.
  const outageCeiling = clamp(life / 4, SECOND, MINUTE);
  const full = {
    temporary: Math.min(doubling, outageCeiling),
    client: Math.min(doubling, outageCeiling),
    refused: Math.min(4 * doubling, 15 * MINUTE),
    suspended: clamp(life / 4, 2 * SECOND, 5 * MINUTE),
    dead: 15 * MINUTE,
  }[kind];
  return retryAfterMs + full * (0.5 + 0.5 * random);
}

/** The validity that the broker aims for when a caller names none. */
export function preferredValidityMs(lifetimeSeconds: number | null): number {
  return Math.min(MINUTE, lifetimeMs(lifetimeSeconds) / 4);
}

/** A token with less than this left might expire on its way to the caller. */
export function minimumValidityMs(lifetimeSeconds: number | null): number {
  return clamp(lifetimeMs(lifetimeSeconds) / 10, 100, SECOND);
}

export function forceAllowance(lifetimeSeconds: number | null): { burst: number; intervalMs: number } {
  return { burst: 3, intervalMs: Math.round(clamp(lifetimeMs(lifetimeSeconds) / 10, SECOND, 30 * SECOND)) };
}

/** For checks of a token that cannot be refreshed. Each is a call to the API, and counts towards the user's quota. */
export const CHECK_ALLOWANCE = { burst: 3, intervalMs: 10 * SECOND };

export interface LeaseTiming {
  /** How long a call is listened to. */
  listenMs: number;
  /** After this a refresh is overdue: it gives up its place at the throttle, and starts to renew its lease. */
  firstCallMs: number;
  retryMs: number;
  /** Covers a call and its one prompt retry. Short, since it is also how long a dead replica is waited for. */
  leaseMs: number;
  /** A call is made only if its usual time ends this long before the lease does. */
  spareMs: number;
  /** How long the database must be back before a lease that ran out counts as abandoned. */
  graceMs: number;
}

export function leaseTiming(providerTimeoutMs: number): LeaseTiming {
  const margin = clamp(providerTimeoutMs / 2, SECOND, 5 * SECOND);
  return {
    listenMs: lateReplyMs(providerTimeoutMs),
    firstCallMs: 2 * providerTimeoutMs,
    retryMs: providerTimeoutMs,
    leaseMs: Math.round(3 * providerTimeoutMs + margin),
    spareMs: margin / 4,
    graceMs: clamp(providerTimeoutMs, 3 * SECOND, 10 * SECOND),
  };
}
