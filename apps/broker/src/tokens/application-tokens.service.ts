import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { SingleFlight, withDeadline } from '#concurrency';
import { type Failure, type Provider, ProviderError } from '#providers';
import { newTokenId } from '../grants/connections/rules/connections.repository.js';
import { AccessLog } from '../events/audit/access-log.js';
import type { Actor } from '../events/event.js';
import { Problem } from '../server/http/problem.js';
import { forceAllowance, minimumValidityMs, retryDelayMs } from '../grants/refresh/policy.js';
import { ApplicationTokensRepository } from './application-tokens.repository.js';
import type { Token } from './tokens.dto.js';

const MAX_SCOPE_SETS = 1000;
const MAX_UPSTREAM_CALLS = 100;
const RENEW_AT_SHARE = 0.7;
const RENEWAL_WAIT_MS = 1000;

interface HeldToken {
  accessToken: string;
  tokenId: string;
  scopes: string[];
  lifetimeSeconds: number | null;
  endsAt: number;
  usableUntil: number;
  /** A caller has reported it, at this replica or another. */
  rejected?: boolean;
}

/** Times are on `performance.now()`. */
interface Entry {
  held?: HeldToken;
  /** When the allowance of early renewals is whole again. */
  forcedUntil: number;
  askAgainAt: number;
  failure?: Failure;
  failures: number;
}

function usable(entry?: Entry): Entry['held'] {
  return entry?.held && performance.now() < entry.held.usableUntil ? entry.held : undefined;
}

/** How long until a rejected token may be renewed early again. */
function allowanceWaitMs({ forcedUntil }: Entry, { lifetimeSeconds }: HeldToken): number {
  const { burst, intervalMs } = forceAllowance(lifetimeSeconds);
  return forcedUntil - (burst - 1) * intervalMs - performance.now();
}

/** Makes a rejected token due, unless a failure's pause or the allowance stands in the way. */
function bringForward(entry: Entry, held: HeldToken): void {
  const now = performance.now();
  if (entry.failures > 0 || entry.askAgainAt <= now || allowanceWaitMs(entry, held) > 0) return;
  entry.askAgainAt = now;
  entry.forcedUntil = Math.max(entry.forcedUntil, now) + forceAllowance(held.lifetimeSeconds).intervalMs;
}

/** The application's own tokens (RFC 6749 §4.4). Kept in memory only: a lost one costs one request. */
@Injectable()
export class ApplicationTokensService {
  private readonly cache = new LRUCache<string, Entry>({ max: MAX_SCOPE_SETS });
  private readonly requests = new SingleFlight<Entry>(MAX_UPSTREAM_CALLS);

  constructor(
    private readonly accessLog: AccessLog,
    private readonly repository: ApplicationTokensRepository,
  ) {}

  /** Of all the callers who report the same token as rejected, only the first causes a request. */
  async get(actor: Actor, provider: Provider, scopeList?: string, rejectedTokenId?: string): Promise<Token> {
    const scopes = [...new Set(scopeList?.split(/[ ,]+/).filter(Boolean))].sort();
    if (rejectedTokenId !== undefined) await this.repository.reject(rejectedTokenId, provider.name);
    const entryAt = (generation = ''): Promise<Entry> =>
      this.entryFor(`${provider.name} ${generation} ${scopes.join(' ')}`, provider, scopes, rejectedTokenId);
    const entry = await (provider.definition.oneApplicationScopeSet
      ? this.withOnlyScopes(provider, scopes.join(' '), entryAt)
      : entryAt());
    const held = usable(entry);
    if (!held) throw refusal(entry);
    if (held.tokenId === rejectedTokenId)
      throw entry.failures > 0 ? refusal(entry) : forcedTooOften(allowanceWaitMs(entry, held));

    const { accessToken, tokenId, endsAt } = held;
    const leftMs = endsAt - performance.now();
    this.accessLog.delivered(
      { type: 'token.delivered', provider: provider.name, tokenId, actor },
      leftMs / 1000,
    );
    return {
      accessToken,
      tokenType: 'Bearer',
      tokenId,
      expiresAt: endsAt === Infinity ? null : new Date(Date.now() + leftMs).toISOString(),
      expiresIn: endsAt === Infinity ? null : Math.floor(leftMs / 1000),
      userId: null,
      provider: provider.name,
      workspace: null,
      scopes: held.scopes,
      tokenHeader: provider.definition.tokenHeader,
    };
  }

  /** Where a token with other scopes would revoke those in use, it is refused instead. */
  private async withOnlyScopes(
    provider: Provider,
    scopes: string,
    entryAt: (generation: string) => Promise<Entry>,
  ): Promise<Entry> {
    const client = `${await provider.endpoint('tokenEndpoint')} ${provider.definition.clientId ?? ''}`;
    const inUse = await this.repository.useScopes(client, scopes);
    if (inUse.scopes !== scopes) {
      const detail = `scopes must be "${inUse.scopes}": ${provider.name} would revoke the tokens that have those. Others can be had once nobody has asked for those for an hour.`;
      throw new Problem('invalid_request', detail);
    }
    const entry = await entryAt(inUse.generation);
    // Scopes that were refused must not keep the right ones out.
    if (inUse.fresh && entry.failure && entry.failure.kind !== 'temporary')
      await this.repository.releaseScopes(client, inUse);
    return entry;
  }

  private async entryFor(
    key: string,
    provider: Provider,
    scopes: string[],
    rejectedTokenId?: string,
  ): Promise<Entry> {
    const before = usable(this.cache.get(key));
    if (before && (before.tokenId === rejectedTokenId || (await this.repository.isRejected(before.tokenId))))
      before.rejected = true;
    const known = this.cache.get(key);
    const held = usable(known);
    if (known && held?.rejected) bringForward(known, held);
    if (known && (performance.now() < known.askAgainAt || (held && !held.rejected && this.requests.has(key))))
      return known;
    const renewal = this.requests.run(key, async () => {
      const entry = await this.request(provider, scopes, known);
      this.cache.set(key, entry);
      return entry;
    });
    if (!known || !held || held.tokenId === rejectedTokenId) return renewal;
    return (await withDeadline(renewal, RENEWAL_WAIT_MS)) ?? known;
  }

  private async request(provider: Provider, scopes: string[], known?: Entry): Promise<Entry> {
    const client = await provider.configuredClient();
    if (!client || !provider.capabilities().clientCredentials) {
      throw new Problem(
        'invalid_request',
        `provider ${provider.name} has no client credentials: see GET /v1/providers.`,
      );
    }
    const outcome = await provider.clientCredentials(client, scopes);
    const forcedUntil = known?.forcedUntil ?? 0;
    if (outcome.ok && outcome.tokens.lifetimeSeconds !== 0) {
      const { accessToken, lifetimeSeconds, sentAt } = outcome.tokens;
      const life = (lifetimeSeconds ?? Infinity) * 1000;
      const endsAt = sentAt + life;
      const usableUntil = endsAt - minimumValidityMs(lifetimeSeconds);
      const held = {
        accessToken,
        tokenId: newTokenId(),
        scopes: outcome.tokens.scopes ?? scopes,
        lifetimeSeconds,
        endsAt,
        usableUntil,
      };
      await this.repository.add(held.tokenId, provider.name, life);
      return { held, forcedUntil, askAgainAt: sentAt + life * RENEW_AT_SHARE, failures: 0 };
    }
    const failure = outcome.ok ? undefined : outcome.failure;
    const failures = (known?.failures ?? 0) + 1;
    const pauseMs = retryDelayMs(
      { ...failure, kind: 'temporary' },
      { failures, lifetimeSeconds: null },
      Math.random(),
    );
    return { held: known?.held, forcedUntil, askAgainAt: performance.now() + pauseMs, failure, failures };
  }
}

function forcedTooOften(retryAfterMs: number): Problem {
  const detail = "The application's token was replaced early too often. Use the token you have.";
  return new Problem('rate_limited', detail, { retryAfterMs });
}

function refusal({ failure, askAgainAt }: Entry): Error {
  if (failure?.code === 'invalid_scope')
    return new Problem('invalid_request', `scopes were refused. ${failure.detail}`);
  const detail = failure?.detail ?? 'The provider issued a token with no time left.';
  return new ProviderError({
    kind: 'temporary',
    code: 'unavailable',
    detail,
    retryAfterMs: askAgainAt - performance.now(),
  });
}
