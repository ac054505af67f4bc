import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { SingleFlight } from '#concurrency';
import { hashSecret } from '#keyring';
import { OSC } from '#providers';
import type { Caller } from '../../callers/caller.js';
import { isStopped } from '../../callers/stops/stopped.js';
import { IdleConnections } from '../../grants/connections/idle-connections.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { TokenReader } from '../../grants/connections/token-reader.js';
import { AccessLog } from '../../events/audit/access-log.js';
import type { Actor } from '../../events/event.js';
import { Problem } from '../../server/http/problem.js';
import { TokensService } from '../tokens.service.js';
import type { Instances, ServiceToken, ServiceTokenRequest } from './osc.dto.js';
import { maskTokens, mayHoldPat } from './masks.js';
import { FRESH_TOKEN_REJECTED, RejectedError } from './platform-errors.js';
import { type MintedToken, Platform } from './platform.js';

const MAX_CACHED = 20_000;
const MAX_UPSTREAM_CALLS = 500;
const RENEW_BEFORE_MS = 5 * 60_000;
const MIN_VALIDITY_MS = 500;
const MIN_REPLACEMENT_INTERVAL_MS = 5000;

export interface HeldServiceToken extends MintedToken {
  hash: string;
  /** Names it in the audit log. */
  tokenId: string;
}

interface Wanted {
  serviceId: string;
  /** The caller for whom the workspace is subscribed to the service, if it is not yet. */
  subscriber?: Caller;
  rejectedHash?: string;
}

interface Cached extends HeldServiceToken {
  renewAt: number;
  /** A caller who rejects it before this gets 429. */
  replaceableAt: number;
}

/** A new sign-in or a disconnect changes the key, so nothing cached outlives the grant it came from. */
export function keyOf({ id, grantedAt }: StoredToken, serviceId = ''): string {
  return `${id} ${grantedAt} ${serviceId}`;
}

/** Lets a caller use one OSC service for a user without ever holding the PAT. */
@Injectable()
export class ServiceTokensService {
  private readonly cache = new LRUCache<string, Cached>({ max: MAX_CACHED });
  private readonly minting = new SingleFlight<Cached>(MAX_UPSTREAM_CALLS);
  private readonly listing = new SingleFlight<unknown[]>(MAX_UPSTREAM_CALLS);
  /** Those who wait for each mint. */
  private readonly subscribers = new Map<string, Set<Caller>>();

  constructor(
    private readonly platform: Platform,
    private readonly tokens: TokensService,
    private readonly reader: TokenReader,
    private readonly accessLog: AccessLog,
    private readonly idle: IdleConnections,
  ) {}

  async issue(caller: Caller, userId: string, request: ServiceTokenRequest): Promise<ServiceToken> {
    const { serviceId, workspace, rejectedToken } = request;
    const grant = await this.tokens.valid(caller, { userId, provider: OSC, workspace });
    const cached = await this.withOneRetry(grant, async (pat) => {
      await caller.confirm();
      return this.obtain(pat, { serviceId, subscriber: caller, rejectedHash: rejectedToken });
    });
    this.recordUse(caller, grant, serviceId, cached);
    const expiresIn = Math.floor((cached.expiresAt - Date.now()) / 1000);
    return {
      token: cached.token,
      serviceId,
      expiresAt: new Date(cached.expiresAt),
      expiresIn,
      workspace: grant.workspace,
    };
  }

  /** The list itself is not cached: a caller who has just made an instance expects to see it. */
  async instances(caller: Caller, userId: string, request: ServiceTokenRequest): Promise<Instances> {
    const { serviceId, workspace } = request;
    const grant = await this.tokens.valid(caller, { userId, provider: OSC, workspace });
    const items = await this.withOneRetry(grant, async (pat) => {
      await caller.confirm();
      const cached = await this.obtain(pat, { serviceId, subscriber: caller });
      this.recordUse(caller, grant, serviceId, cached);
      return this.listing.run(
        keyOf(pat, serviceId),
        async () => {
          try {
            return await this.platform.listInstances(this.reader.open(pat), serviceId, cached.token);
          } catch (error) {
            // A new token also renews the subscription. But a platform that asks for patience gets no further call.
            if (!(error instanceof Problem && error.extras.retryAfterMs))
              this.cache.delete(keyOf(pat, serviceId));
            throw error;
          }
        },
        pat.id,
      );
    });
    await this.tokens.reread(grant, caller);
    return {
      items: mayHoldPat(caller) ? items : (JSON.parse(maskTokens(JSON.stringify(items))) as unknown[]),
    };
  }

  /** For the proxy, which presents the token itself. It subscribes the workspace to nothing. */
  held(grant: StoredToken, serviceId: string, rejectedHash?: string): Promise<HeldServiceToken> {
    return this.withOneRetry(grant, (pat) => this.obtain(pat, { serviceId, rejectedHash }));
  }

  /** For the proxy's own questions to a service's API. If that rejects the token, asks once more with another. */
  async withHeld<Result>(
    grant: StoredToken,
    serviceId: string,
    ask: (token: string) => Promise<Result>,
    rejectedHash?: string,
  ): Promise<Result> {
    const { token, hash } = await this.held(grant, serviceId, rejectedHash);
    return ask(token).catch((error: unknown) => {
      if (!(error instanceof RejectedError)) throw error;
      if (rejectedHash !== undefined) throw FRESH_TOKEN_REJECTED;
      return this.withHeld(grant, serviceId, ask, hash);
    });
  }

  /** If OSC rejects the PAT, does the work once more with another. */
  async withOneRetry<Result>(pat: StoredToken, work: (pat: StoredToken) => Promise<Result>): Promise<Result> {
    try {
      return await work(pat);
    } catch (error) {
      if (!(error instanceof RejectedError)) throw error;
    }
    return work(await this.tokens.successorOf(pat)).catch((error: unknown) => {
      if (!(error instanceof RejectedError)) throw error;
      throw FRESH_TOKEN_REJECTED;
    });
  }

  private async obtain(pat: StoredToken, wanted: Wanted): Promise<Cached> {
    const { serviceId, rejectedHash } = wanted;
    const key = keyOf(pat, serviceId);
    const cached = this.cache.get(key);
    const rejected = cached !== undefined && cached.hash === rejectedHash;
    if (cached && !rejected && Date.now() < cached.renewAt) return cached;
    if (rejected && Date.now() < cached.replaceableAt) {
      const retryAfterMs = cached.replaceableAt - Date.now();
      throw new Problem('rate_limited', 'This service token was replaced only a moment ago.', {
        retryAfterMs,
      });
    }
    const obtained = await this.sharedMint(pat, wanted, rejected).catch((error: unknown) => {
      const outage = error instanceof Problem && error.code === 'provider_unavailable';
      if (outage && cached && !rejected) return error;
      throw error;
    });
    // The user may have disconnected, or stopped the service, while OSC was answering.
    await this.tokens.reread(pat, wanted.subscriber);
    if (!(obtained instanceof Problem)) return obtained;
    if (cached && cached.expiresAt - Date.now() > MIN_VALIDITY_MS) return cached;
    throw obtained;
  }

  private sharedMint(pat: StoredToken, { serviceId, subscriber }: Wanted, forced: boolean): Promise<Cached> {
    const key = keyOf(pat, serviceId);
    if (!subscriber) return this.minting.run(key, () => this.mint(pat, serviceId, forced), pat.id);
    this.subscribers.get(key)?.add(subscriber);
    const subscribeAndMint = async (): Promise<Cached> => {
      const callers = new Set([subscriber]);
      this.subscribers.set(key, callers);
      await this.subscribe(pat, serviceId, callers).finally(() => this.subscribers.delete(key));
      return this.mint(pat, serviceId, forced);
    };
    return this.minting.run(`${key} subscribing`, subscribeAndMint, pat.id).catch(async (error: unknown) => {
      await subscriber.confirm();
      await this.tokens.reread(pat, subscriber);
      throw error;
    });
  }

  /** A subscription changes the workspace, so none is made if the user has gone meanwhile, or every caller has gone or been stopped. */
  private async subscribe(pat: StoredToken, serviceId: string, callers: Set<Caller>): Promise<void> {
    const token = this.reader.open(pat);
    if (await this.platform.isSubscribed(token, serviceId)) return;
    const { stoppedServices } = await this.tokens.reread(pat);
    const allowed = [...callers].filter((caller) => !isStopped(caller, stoppedServices));
    await Promise.any(allowed.map(async (caller) => caller.confirm())).catch(() => {
      throw new Problem(
        'provider_unavailable',
        'The key that had asked for this token has ended. Try again.',
      );
    });
    await this.platform.subscribe(token, serviceId);
  }

  private async mint(pat: StoredToken, serviceId: string, forced: boolean): Promise<Cached> {
    const token = this.reader.open(pat);
    const minted = await this.platform.mintServiceToken(token, serviceId);
    const life = minted.expiresAt - Date.now();
    if (!(life > MIN_VALIDITY_MS && life < 1e12)) {
      throw new Problem(
        'provider_unavailable',
        "OSC issued a service token that has expired by this machine's clock.",
      );
    }
    const hash = hashSecret(minted.token);
    const cached = {
      ...minted,
      hash,
      tokenId: hash.slice(0, 24),
      renewAt: minted.expiresAt - Math.min(RENEW_BEFORE_MS, life / 4),
      replaceableAt: forced ? Date.now() + MIN_REPLACEMENT_INTERVAL_MS : 0,
    };
    this.cache.set(keyOf(pat, serviceId), cached);
    return cached;
  }

  private recordUse(
    actor: Actor,
    { id, userId, workspace }: StoredToken,
    serviceId: string,
    { tokenId, expiresAt }: Cached,
  ): void {
    const event = {
      userId,
      provider: OSC,
      workspace,
      actor,
      connectionId: id,
      tokenId,
      detail: { serviceId },
    };
    this.accessLog.delivered({ type: 'service_token.delivered', ...event }, (expiresAt - Date.now()) / 1000);
    this.idle.noteRead(id);
  }
}
