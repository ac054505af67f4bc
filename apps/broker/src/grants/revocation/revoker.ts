import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { backoffMs } from '#concurrency';
import { Settings } from '#config';
import { UnreadableError } from '#keyring';
import {
  blamesClient,
  type Client,
  type Failure,
  type Provider,
  ProviderError,
  revokesByAccessToken,
  type TokenOutcome,
} from '#providers';
import { Problem } from '../../server/http/problem.js';
import { ClientsService } from '../providers/clients.service.js';
import { lateReplyMs, renewingMeanwhile } from '../providers/late-replies.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { Background } from '../../server/runtime/background.js';
import { Logger } from '../../server/runtime/logger.js';
import {
  type DroppedGrant,
  type DueRevocation,
  type Owner,
  type RevocationOutcome,
  RevocationsRepository,
} from './revocations.repository.js';

const POLL_PAUSE_MS = 500;
const ABANDONED_PAUSE_MS = 60_000;
const MAX_CONCURRENT = 20;
/** An access token with less left might expire before the provider has judged it. */
const EXPIRY_MARGIN_MS = 30_000;

const COMPLETED: RevocationOutcome = { type: 'revocation.completed' };
const ALREADY_ENDED: RevocationOutcome = { type: 'revocation.skipped', reason: 'already_ended' };
const REPLY_LOST: RevocationOutcome = {
  type: 'revocation.failed',
  reason: 'reply_lost',
  detail: 'The grant was refreshed in order to revoke it, but the new tokens did not arrive.',
};

interface Job {
  revocation: DueRevocation;
  provider: Provider;
  client: Client | undefined;
}

/** False also where the expiry is unknown. */
function lasts({ accessToken, expiresAt }: DroppedGrant, ms: number): boolean {
  if (accessToken === '' || expiresAt === undefined) return false;
  return expiresAt === null || new Date(expiresAt).getTime() > Date.now() + ms;
}

/** Tells providers about the grants that the broker has dropped (RFC 7009). Any replica carries on after a restart. */
@Injectable()
export class Revoker {
  /** Covers discovery and the call. */
  private readonly leaseMs: number;

  constructor(
    private readonly repository: RevocationsRepository,
    private readonly providers: ProviderRegistry,
    private readonly clients: ClientsService,
    background: Background,
    private readonly logger: Logger,
    private readonly settings: Settings,
  ) {
    this.leaseMs = 2 * settings.providerTimeoutMs + 1000;
    background.drainWhereDue('revocations', POLL_PAUSE_MS, {
      providers: repository.revoking,
      findDue: (names) => repository.providersWithDue(names),
      maxConcurrent: MAX_CONCURRENT,
      claim: (name, count) => repository.claimDue(name, count, this.leaseMs),
      handle: (revocation) => this.attempt(revocation),
    });
    background.repeat('abandoned revocations', ABANDONED_PAUSE_MS, async () => {
      for (const provider of await repository.abandonedProviders()) await this.attemptDue(provider);
    });
  }

  revokesAt(provider: string): boolean {
    return this.repository.revoking.includes(provider);
  }

  /** For the command line, which has no loop. */
  async attemptDue(provider: string): Promise<void> {
    const due = await this.repository.claimDue(provider, MAX_CONCURRENT, this.leaseMs);
    await Promise.all(due.map((revocation) => this.attempt(revocation)));
  }

  /**
   * Many providers end all of a user's grants with one token, so an earlier one must not be revoked between a new
   * one's issue and its storing. `connect` does both.
   */
  async pausingRevocations<Result>(owner: Owner, connect: () => Promise<Result>): Promise<Result> {
    if (!this.revokesAt(owner.provider)) return connect();
    const hold = await this.repository.hold(
      owner,
      this.leaseMs + 2 * lateReplyMs(this.settings.providerTimeoutMs) + 5000,
    );
    let unsaved = false;
    try {
      const giveUpAt = performance.now() + this.leaseMs;
      while ((await this.repository.isUnderWay(owner)) && performance.now() < giveUpAt) await sleep(100);
      return await connect();
    } catch (error) {
      // The grant is still waiting for the database, so the hold is left to run out.
      unsaved = error instanceof Problem && error.code === 'storage_unavailable';
      throw error;
    } finally {
      if (!unsaved) await this.repository.release(hold).catch(() => undefined);
    }
  }

  private async attempt(revocation: DueRevocation): Promise<void> {
    let grant: DroppedGrant | undefined;
    let outcome: RevocationOutcome | undefined;
    try {
      grant = revocation.open();
      outcome = await this.revoke(revocation, grant);
    } catch (error) {
      const failure = failureIn(error);
      if (!isFinal(failure) && !revocation.overdue)
        return this.repository.retryLater(
          revocation,
          backoffMs(revocation.attempts) + Math.round(failure.retryAfterMs ?? 0),
        );
      outcome = { type: 'revocation.failed', reason: failure.code, detail: failure.detail };
    }
    if (!outcome) return this.repository.retryLater(revocation, POLL_PAUSE_MS);
    await this.repository.finish(revocation, grant, outcome);
    if (outcome.type !== 'revocation.failed') return;
    const line = { provider: revocation.provider, detail: outcome.detail };
    this.logger.warn(
      line,
      'A grant was deleted here, but not revoked at its provider. The audit log says whose.',
    );
  }

  /** Undefined if it has to wait for a new grant. */
  private async revoke(
    revocation: DueRevocation,
    grant: DroppedGrant,
  ): Promise<RevocationOutcome | undefined> {
    if (!this.revokesAt(grant.provider))
      return {
        type: 'revocation.failed',
        reason: 'not_configured',
        detail: 'The provider was removed or changed.',
      };
    const provider = this.providers.of(grant);
    if (!(await provider.metadata.get()).revocationEndpoint)
      return { type: 'revocation.skipped', reason: 'unsupported' };
    const [client] = await this.clients.forRefresh(provider, grant.clientId);
    const job = { revocation, provider, client };
    return this.unlessReconnected(grant, () =>
      revokesByAccessToken(provider.definition) && grant.refreshToken !== undefined
        ? this.revokeWithLiveToken(job, grant, grant.refreshToken)
        : this.send(job, grant),
    );
  }

  private async unlessReconnected(
    grant: DroppedGrant,
    revoke: () => Promise<RevocationOutcome | undefined>,
  ): Promise<RevocationOutcome | undefined> {
    if (await this.repository.isHeld(grant)) return undefined;
    if (await this.repository.hasLiveGrant(grant))
      return { type: 'revocation.skipped', reason: 'reconnected' };
    return revoke();
  }

  private async send({ provider, client }: Job, grant: DroppedGrant): Promise<RevocationOutcome> {
    const expired = grant.refreshToken === undefined && grant.expiresAt !== undefined && !lasts(grant, 0);
    try {
      await provider.revoke(client, grant);
    } catch (error) {
      // Beside a refresh token, a dead access token does not show that the grant has ended.
      if (failureIn(error).kind === 'dead' && grant.refreshToken === undefined) return ALREADY_ENDED;
      throw error;
    }
    return expired ? ALREADY_ENDED : COMPLETED;
  }

  /** A provider may answer 200 to an expired access token and end nothing (RFC 7009 §2.2), so one is refreshed first. */
  private async revokeWithLiveToken(
    job: Job,
    grant: DroppedGrant,
    refreshToken: string,
  ): Promise<RevocationOutcome | undefined> {
    if (lasts(grant, EXPIRY_MARGIN_MS) && !grant.refreshUnanswered) {
      try {
        return await this.send(job, grant);
      } catch (error) {
        if (!isFinal(failureIn(error))) throw error;
      }
    }
    const { renewed, failure } = await this.refresh(job, grant, refreshToken);
    return this.unlessReconnected(grant, async () => {
      if (!failure) return this.send(job, renewed);
      // The access token may be alive all the same.
      if (grant.accessToken !== '') await this.send(job, renewed).catch(failureIn);
      if (failure.kind === 'dead') return renewed.refreshUnanswered ? REPLY_LOST : ALREADY_ENDED;
      // A refusal that brought a new refresh token leaves that one to try.
      if (renewed.refreshToken !== refreshToken) throw new ProviderError({ ...failure, kind: 'temporary' });
      throw new ProviderError(failure);
    });
  }

  /** What the provider issues is saved before it is used, so that a later attempt revokes it if this one cannot. */
  private async refresh(
    { revocation, provider, client }: Job,
    grant: DroppedGrant,
    refreshToken: string,
  ): Promise<{ renewed: DroppedGrant; failure?: Failure }> {
    await this.repository.save(revocation, { ...grant, refreshUnanswered: true }, this.leaseMs);
    const { scopes = [], resource } = grant;
    const outcome = await renewingMeanwhile(
      provider.refresh(
        client,
        { refreshToken, scopes, resource },
        lateReplyMs(this.settings.providerTimeoutMs),
      ),
      { afterMs: this.leaseMs / 2, everyMs: this.leaseMs / 2 },
      () => this.repository.renewLease(revocation, this.leaseMs),
    );
    const renewed = afterRefresh(grant, outcome);
    const giveUpAt = performance.now() + this.leaseMs;
    for (;;) {
      try {
        await this.repository.save(revocation, renewed, this.leaseMs);
        return { renewed, failure: outcome.ok ? undefined : outcome.failure };
      } catch (error) {
        if (performance.now() > giveUpAt) throw error;
        await sleep(POLL_PAUSE_MS);
      }
    }
  }
}

function afterRefresh(grant: DroppedGrant, outcome: TokenOutcome): DroppedGrant {
  if (!outcome.ok) {
    const { refreshToken = grant.refreshToken, failure } = outcome;
    return {
      ...grant,
      refreshToken,
      refreshUnanswered: grant.refreshUnanswered === true || failure.unanswered,
    };
  }
  const { accessToken, refreshToken = grant.refreshToken, lifetimeSeconds, sentAt } = outcome.tokens;
  const issuedAt = Date.now() - (performance.now() - sentAt);
  const expiresAt = lifetimeSeconds === null ? null : new Date(issuedAt + lifetimeSeconds * 1000);
  return { ...grant, accessToken, refreshToken, expiresAt, refreshUnanswered: undefined };
}

/** Whether the same request would be refused again, whatever the operator mends. */
function isFinal(failure: Failure): boolean {
  return failure.kind === 'dead' || (failure.kind === 'refused' && !blamesClient(failure));
}

function failureIn(error: unknown): Failure {
  if (error instanceof ProviderError) return error.failure;
  // Another replica may have the key that this one lacks.
  if (error instanceof UnreadableError)
    return { kind: 'temporary', code: 'unreadable', detail: error.message };
  throw error;
}
