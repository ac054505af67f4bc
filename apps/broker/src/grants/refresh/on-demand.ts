import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Semaphore, SingleFlight, withDeadline } from '#concurrency';
import { Settings } from '#config';
import type { TokenOutcome } from '#providers';
import { type Lease, LeasesRepository, type RefreshState } from '../connections/rules/leases.repository.js';
import type { StoredToken } from '../connections/stored-token.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { OVERLOADED, Problem } from '../../server/http/problem.js';
import { startRefreshSpan } from '../../server/runtime/spans.js';
import { DatabaseContact } from './database-contact.js';
import { OVERDUE } from './throttle.js';
import { CHECK_ALLOWANCE, forceAllowance } from './policy.js';
import { Refresher } from './refresher.js';

const POLL_MS = 40;
const MAX_CONNECTIONS_WAITED_FOR = 1000;
/** In an outage, a caller waits this long for its turn to probe. */
const OUTAGE_WAIT_MS = 2500;

/** Nothing, once the connection has changed and is worth reading again; otherwise why it will not just now. */
export type Obstacle = Problem | undefined;

function unavailable(detail: string, retryAfterMs?: number): Problem {
  return new Problem('provider_unavailable', `${detail} The grant is kept; try again.`, { retryAfterMs });
}

/** There is no other token to be had. Unlike after any other `reconnect_required`, the grant may well be alive. */
const NOT_RENEWABLE = new Problem(
  'reconnect_required',
  'The provider gave no refresh token. For another token, the user must connect again.',
);

const stillWaiting = (): Problem => unavailable('The provider has not answered the refresh yet.');

/** Refreshes for a caller who cannot wait for the schedule, or waits for the replica that is already at it. */
@Injectable()
export class OnDemand {
  private readonly flights = new Map<string, SingleFlight<Obstacle>>();
  /** Those who wait for a place at each provider's throttle. Each way to get there has its own limit. */
  private readonly queuing = new Semaphore(Infinity);

  constructor(
    private readonly leases: LeasesRepository,
    private readonly refresher: Refresher,
    private readonly contact: DatabaseContact,
    private readonly settings: Settings,
    private readonly providers: ProviderRegistry,
  ) {}

  isQueuingFor(provider: string): boolean {
    return this.queuing.inUse(provider) > 0;
  }

  /** Waits no longer than the provider's timeout and a second. */
  replace(token: StoredToken): Promise<Obstacle> {
    const key = `${token.id} ${token.tokenId}`;
    const flights = this.flights.get(token.provider) ?? new SingleFlight<Obstacle>();
    this.flights.set(token.provider, flights);
    if (flights.size >= MAX_CONNECTIONS_WAITED_FOR && !flights.has(key)) {
      return Promise.resolve(
        new Problem('overloaded', 'Too many callers are waiting for a refresh. Try again.'),
      );
    }
    return flights.run(key, () =>
      this.pursue(token, performance.now() + this.settings.providerTimeoutMs + 1000),
    );
  }

  /** For a token that will still do: waits only while a better one is likely to come at once. */
  async improve(token: StoredToken, waitMs: number): Promise<void> {
    if (this.refresher.throttleOf(token.provider).tripped) return;
    const state = await this.leases.stateOf(token.id);
    if (!state?.renewable || state.failures > 0) return;
    const underWayMs = state.leaseLeftMs === null ? 0 : this.contact.timing.leaseMs - state.leaseLeftMs;
    if (underWayMs < waitMs) await withDeadline(this.replace(token), waitMs - underWayMs);
  }

  /** For a refresh of a token that is not stored yet. It counts towards the provider's limits like any other. */
  async withPlace(provider: string, refresh: () => Promise<TokenOutcome>): Promise<TokenOutcome> {
    const throttle = this.refresher.throttleOf(provider);
    if (this.queuing.inUse(provider) >= MAX_CONNECTIONS_WAITED_FOR) throw OVERLOADED;
    if (!(await this.takePlace(provider, performance.now() + this.settings.providerTimeoutMs))) {
      const detail = 'The provider is failing, or at its limit, and was not called. Try again.';
      throw new Problem('provider_unavailable', detail, { retryAfterMs: throttle.pausedForMs });
    }
    const endSpan = startRefreshSpan(provider);
    const report = { failure: OVERDUE, hadFailedBefore: true };
    const outcome = await throttle
      .lendingPlace(refresh(), this.contact.timing.firstCallMs, report)
      .catch((error: unknown) => {
        throttle.giveBack(1);
        endSpan?.('skipped');
        throw error;
      });
    endSpan?.(outcome.ok ? 'ok' : outcome.failure.kind);
    // Counted as one that has failed before: a caller's token may be anything, so it says little about the provider.
    throttle.finish(outcome.ok ? undefined : outcome.failure, true);
    return outcome;
  }

  private async pursue(token: StoredToken, giveUpAt: number): Promise<Obstacle> {
    let checkable = this.isWorthChecking(token);
    for (let refusals = 0; performance.now() < giveUpAt;) {
      const state = await this.leases.stateOf(token.id);
      if (state?.tokenId !== token.tokenId || state.status !== 'active') return undefined;
      if (!state.renewable && !checkable) return NOT_RENEWABLE;
      const allowance = state.renewable ? forceAllowance(token.lifetimeSeconds) : CHECK_ALLOWANCE;
      const obstacle = obstacleIn(state);
      if (obstacle) return obstacle;
      if (state.leaseLeftMs === null) {
        // A claim can also fail by meeting another, so it takes more than one to blame the allowance.
        if (refusals >= 3 && (state.dueInMs ?? Infinity) > 0)
          return state.renewable ? forcedTooOften(allowance.intervalMs) : NOT_RENEWABLE;
        const throttle = this.refresher.throttleOf(token.provider);
        if (!(await this.takePlace(token.provider, giveUpAt))) {
          return unavailable('The provider is failing, or at its limit.', throttle.pausedForMs);
        }
        let lease: Lease | undefined;
        try {
          lease = await this.leases.claimForCaller(token, this.contact.terms(), allowance);
        } finally {
          if (!lease) throttle.giveBack(1);
        }
        if (lease) {
          await withDeadline(this.refresher.refresh(lease), giveUpAt - performance.now());
          checkable = false;
          continue;
        }
        refusals++;
      }
      await sleep(POLL_MS);
    }
    return stillWaiting();
  }

  /** Whether the API can be asked about a token that cannot be renewed, or else its rejection is worth noting. */
  private isWorthChecking({ provider, expiresAt, expiresLocal }: StoredToken): boolean {
    const definition = this.providers.find(provider)?.definition;
    if (!definition || expiresLocal <= performance.now()) return false;
    return definition.verifyUrl !== undefined || expiresAt === null;
  }

  private async takePlace(provider: string, giveUpAt: number): Promise<boolean> {
    const throttle = this.refresher.throttleOf(provider);
    const startedAt = performance.now();
    const leaveQueue = this.queuing.tryAcquire(provider);
    try {
      while (throttle.take(1) === 0) {
        const limit = throttle.tripped ? Math.min(giveUpAt, startedAt + OUTAGE_WAIT_MS) : giveUpAt;
        if (performance.now() + throttle.pausedForMs >= limit) return false;
        await sleep(10);
      }
      return true;
    } finally {
      leaveQueue?.();
    }
  }
}

function obstacleIn({ failures, dueInMs, leaseLeftMs, lastErrorDetail }: RefreshState): Obstacle {
  const backingOff = failures > 0 && leaseLeftMs === null && dueInMs !== null && dueInMs > 0;
  return backingOff ? unavailable(lastErrorDetail ?? 'The last refresh failed.', dueInMs) : undefined;
}

function forcedTooOften(retryAfterMs: number): Problem {
  const detail =
    'This connection was refreshed early too often. Use the token you have, or a lower minValidity.';
  return new Problem('rate_limited', detail, { retryAfterMs });
}
