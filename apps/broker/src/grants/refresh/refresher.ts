import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { withDeadline } from '#concurrency';
import { Settings } from '#config';
import { UnreadableError } from '#keyring';
import { type Failure, ProviderError, type TokenOutcome, type TokenStanding } from '#providers';
import { HeldWrites } from '../connections/held-writes.js';
import { type Lease, LeasesRepository } from '../connections/rules/leases.repository.js';
import {
  type RefreshResult,
  RefreshResultsRepository,
} from '../connections/rules/refresh-results.repository.js';
import { ClientsService, type Credentials, firstAccepted, lostReply } from '../providers/clients.service.js';
import { renewingMeanwhile } from '../providers/late-replies.js';
import { LostClients } from '../providers/lost-clients.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { Background } from '../../server/runtime/background.js';
import { Logger } from '../../server/runtime/logger.js';
import { startRefreshSpan } from '../../server/runtime/spans.js';
import { DatabaseContact } from './database-contact.js';
import { Throttle, OVERDUE } from './throttle.js';
import { RefreshCounter } from './refresh-counter.js';
import { afterFailure, afterSuccess, hasExpired, withGrantEnd, withoutRefreshToken } from './verdict.js';

/** How long a stopping replica waits for the database to take its last tokens, once the providers have answered. */
const SAVE_AT_SHUTDOWN_MS = 20_000;

/** An API may reject a good token now and then, so it is asked again after this pause. */
const SECOND_CHECK_MS = 1000;

const NOT_CALLED: Failure = {
  kind: 'temporary',
  code: 'postponed',
  detail: 'The broker was held up or stopping, and did not call the provider.',
};

interface Attempt {
  result: RefreshResult;
  failure?: Failure;
  /** What the throttle is told instead: a provider that loses replies is in trouble, whatever it says to the retry. */
  trouble?: Failure;
  /** False when the provider was not called, so that nothing was learnt about it. */
  called: boolean;
}

/** The one refresh routine, for the scheduler and for callers alike. */
@Injectable()
export class Refresher implements OnApplicationShutdown {
  private readonly throttles = new Map<string, Throttle>();
  private readonly running = new Set<Promise<void>>();
  private stopping = false;

  constructor(
    private readonly providers: ProviderRegistry,
    private readonly clients: ClientsService,
    private readonly lostClients: LostClients,
    private readonly results: RefreshResultsRepository,
    private readonly heldWrites: HeldWrites,
    private readonly contact: DatabaseContact,
    private readonly counter: RefreshCounter,
    private readonly background: Background,
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly leases: LeasesRepository,
  ) {}

  throttleOf(provider: string): Throttle {
    const { refreshConcurrency: concurrency, refreshRateLimit: perSecond } = this.settings;
    const throttle = this.throttles.get(provider) ?? new Throttle({ concurrency, perSecond });
    this.throttles.set(provider, throttle);
    return throttle;
  }

  /** Takes over a lease and one place at the provider's throttle. Resolves when the result is saved; never rejects. */
  refresh(lease: Lease): Promise<void> {
    const run = this.attemptAndSave(lease).finally(() => this.running.delete(run));
    this.running.add(run);
    return run;
  }

  async onApplicationShutdown(): Promise<void> {
    this.stopping = true;
    const { listenMs, retryMs } = this.contact.timing;
    const giveUpAt = performance.now() + listenMs + retryMs + SAVE_AT_SHUTDOWN_MS;
    await withDeadline(Promise.all(this.running), giveUpAt - performance.now());
    await this.heldWrites.drain(giveUpAt - performance.now());
    if (this.heldWrites.size > 0) {
      this.logger.error(
        { unsaved: this.heldWrites.size },
        'Stopping with refreshes that the database never took.',
      );
    }
  }

  private async attemptAndSave(lease: Lease): Promise<void> {
    const endSpan = startRefreshSpan(lease.provider);
    // Nothing waits for a refresh that begins after the drain has, so it must not reach the provider.
    const attempt = this.stopping ? Promise.reject(new ProviderError(NOT_CALLED)) : this.attempt(lease);
    const { definition } = this.providers.get(lease.provider);
    // One account's host says nothing about the others', and must not slow their refreshes.
    const ownHost = Object.values(definition.params).some((rule) => rule.default === undefined);
    const {
      result,
      failure,
      trouble = failure,
      called,
    } = await this.outlast(attempt, lease, ownHost).catch((error: unknown) => this.unmade(lease, error));
    const saved = await this.heldWrites.hold(() =>
      this.results.save(lease, withGrantEnd(lease, result, definition)),
    );
    // Only now, so that a database that is slow to save also slows the making of more to save.
    if (called) this.throttleOf(lease.provider).finish(ownHost ? undefined : trouble, lease.failures > 0);
    else this.throttleOf(lease.provider).giveBack(1);
    const outcome = failure?.kind ?? (result.error ? 'refused' : 'ok');
    if (failure || called) this.counter.count(lease.provider, outcome);
    endSpan?.(failure || called ? outcome : 'skipped');
    if (saved) this.log(lease, result, failure);
  }

  /** However long the attempt takes, it keeps its lease, and not its place at the throttle. */
  private outlast(attempt: Promise<Attempt>, lease: Lease, ownHost: boolean): Promise<Attempt> {
    const { firstCallMs, retryMs, leaseMs } = this.contact.timing;
    const { code, detail } = OVERDUE;
    const leased = renewingMeanwhile(attempt, { afterMs: firstCallMs, everyMs: retryMs }, () =>
      this.leases.renew(lease, leaseMs, { code, detail }),
    );
    const report = { failure: ownHost ? undefined : OVERDUE, hadFailedBefore: lease.failures > 0 };
    return this.throttleOf(lease.provider).lendingPlace(leased, firstCallMs, report);
  }

  /** For a token that no refresh can put to the test. */
  private async standingOf(lease: Lease): Promise<TokenStanding | undefined> {
    if (!lease.forCaller || hasExpired(lease)) return undefined;
    const check = (): Promise<TokenStanding> => this.providers.of(lease).checkToken(lease.openAccessToken());
    const first = await check();
    return first === 'rejected' ? sleep(SECOND_CHECK_MS).then(check) : first;
  }

  private async attempt(lease: Lease): Promise<Attempt> {
    const refreshToken = lease.openRefreshToken();
    if (refreshToken === undefined)
      return { result: withoutRefreshToken(lease, await this.standingOf(lease)), called: false };
    const provider = this.providers.of(lease);
    // Discovery may be slow, and has to be over before the time left on the lease is judged.
    await provider.endpoint('tokenEndpoint');
    const options = await this.clients.forRefresh(provider, lease.clientId);
    const { listenMs, firstCallMs, retryMs, spareMs } = this.contact.timing;
    const { scopes, resource, publicClient } = lease;
    // A process that was frozen past its lease must not present a token that another replica has spent.
    const send = (
      credentials: Credentials,
      usualMs = firstCallMs,
      waitMs = listenMs,
    ): Promise<TokenOutcome> =>
      lease.endsLocal - performance.now() >= usualMs + spareMs
        ? provider.refresh(credentials, { refreshToken, scopes, resource, publicClient }, waitMs)
        : Promise.resolve({ ok: false, failure: NOT_CALLED });

    const first = await firstAccepted(options, send);
    const repeat = async (): Promise<TokenOutcome | undefined> => {
      const again = await send(first.credentials, retryMs, this.stopping ? retryMs : listenMs);
      return again.ok || again.failure !== NOT_CALLED ? again : undefined;
    };
    const lost = lostReply(first.outcome);
    // If the provider did rotate, its grace period for the old token is the only way to the new one.
    const answer = (lost && (await repeat())) ?? first.outcome;
    const patienceMs = Math.max(0, lease.endsLocal - performance.now() - retryMs - 2 * spareMs);
    const outcome = await this.lostClients.judge(answer, {
      provider,
      clientId: lease.clientId,
      repeat,
      patienceMs,
    });
    if (outcome.ok)
      return { result: afterSuccess(lease, outcome.tokens, refreshToken, provider.definition), called: true };

    const { failure } = outcome;
    const result = afterFailure(
      lease,
      failure,
      lease.doubt ?? (lost ? 'reply_lost' : null),
      outcome.refreshToken,
    );
    return { result, failure, trouble: lost, called: failure !== NOT_CALLED };
  }

  private unmade(lease: Lease, error: unknown): Attempt {
    let failure: Failure = {
      kind: 'temporary',
      code: 'broker_error',
      detail: 'The broker failed; see its log.',
    };
    if (error instanceof ProviderError) failure = error.failure;
    else if (error instanceof UnreadableError)
      failure = { kind: 'temporary', code: 'unreadable', detail: error.message };
    else this.background.report('refresh', error);
    const called = error instanceof ProviderError && failure.kind === 'temporary' && failure !== NOT_CALLED;
    return { result: afterFailure(lease, failure, lease.doubt), failure, called };
  }

  private log(
    { userId, provider, workspace }: Lease,
    { status, error }: RefreshResult,
    failure?: Failure,
  ): void {
    if (!error) return this.logger.debug({ userId, provider, workspace }, 'Refreshed.');
    const line = { userId, provider, workspace, status, reason: error.code, detail: error.detail };
    if (failure?.kind !== 'client' || failure.code === 'params_refused')
      return this.logger.warn(line, 'A refresh failed.');
    this.logger.error(
      line,
      "The provider refuses the broker's client: check its id and secret. No grant is lost.",
    );
  }
}
