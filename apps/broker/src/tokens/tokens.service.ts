import { Injectable } from '@nestjs/common';
import { OSC } from '#providers';
import { type Caller, predates, shareOf } from '../callers/caller.js';
import { isStopped, STOPPED_BY_USER } from '../callers/stops/stopped.js';
import { AccessLog } from '../events/audit/access-log.js';
import type { Actor } from '../events/event.js';
import { apiOriginsOf } from '../grants/connections/api-places.js';
import { type ConnectionSelector, notConnected } from '../grants/connections/connection.js';
import { IdleConnections } from '../grants/connections/idle-connections.js';
import type { StoredToken } from '../grants/connections/stored-token.js';
import { TokenReader } from '../grants/connections/token-reader.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { OnDemand } from '../grants/refresh/on-demand.js';
import { minimumValidityMs, preferredValidityMs } from '../grants/refresh/policy.js';
import { Problem } from '../server/http/problem.js';
import type { RejectedToken, Token, TokenQuery } from './tokens.dto.js';

/** How long a caller whose token would still do is kept waiting for a fresher one. */
const IMPROVE_WAIT_MS = 1000;

/** All that a token read needs to know of its caller. */
type Reader = Pick<Caller, 'id' | 'name' | 'userId' | 'issuedAt'>;

export const FROM_BEFORE_DISCONNECT = new Problem(
  'not_connected',
  'This key is from before the user disconnected, so it does not reach their new connection. Mint a new key.',
);

function msLeft({ expiresLocal }: StoredToken): number {
  return expiresLocal - performance.now();
}

function lasts(token: StoredToken, ms: number): boolean {
  return msLeft(token) >= Math.max(ms, minimumValidityMs(token.lifetimeSeconds));
}

function requireActive(token: StoredToken): StoredToken {
  if (token.status === 'active') return token;
  throw token.status === 'suspended'
    ? new Problem(
        'workspace_suspended',
        'OSC has suspended this workspace. The grant is kept and recovers by itself.',
      )
    : new Problem(
        'reconnect_required',
        'The grant is dead. Send the user to sign in again, or a connect link.',
      );
}

function unlessStopped(caller: Reader | undefined, token: StoredToken): StoredToken {
  if (caller && isStopped(caller, token.stoppedServices)) throw STOPPED_BY_USER;
  return token;
}

function tooLong({ lifetimeSeconds }: StoredToken): Problem {
  const detail = `This connection's tokens live ${lifetimeSeconds} seconds. Ask for a minValidity well below that.`;
  return new Problem('min_validity_too_long', detail);
}

@Injectable()
export class TokensService {
  constructor(
    private readonly reader: TokenReader,
    private readonly onDemand: OnDemand,
    private readonly accessLog: AccessLog,
    private readonly idle: IdleConnections,
    private readonly providers: ProviderRegistry,
  ) {}

  async get(
    caller: Caller,
    userId: string,
    { provider = OSC, workspace, minValidity }: TokenQuery,
  ): Promise<Token> {
    return this.handOver(await this.valid(caller, { userId, provider, workspace }, minValidity), caller);
  }

  async replace(caller: Caller, userId: string, rejected: RejectedToken): Promise<Token> {
    const { provider = OSC, workspace, rejectedTokenId } = rejected;
    return this.handOver(
      await this.otherThan(caller, { userId, provider, workspace }, rejectedTokenId),
      caller,
    );
  }

  async valid(
    caller: Reader,
    selector: ConnectionSelector,
    minValiditySeconds?: number,
  ): Promise<StoredToken> {
    const token = await this.read(caller, selector);
    if (minValiditySeconds === undefined && lasts(token, preferredValidityMs(token.lifetimeSeconds)))
      return token;
    // The user may stop the service while it waits for a refresh.
    return unlessStopped(caller, await this.freshened(token, minValiditySeconds));
  }

  /** Of all the callers who report the same token, only the first causes a refresh. */
  async otherThan(
    caller: Reader,
    selector: ConnectionSelector,
    rejectedTokenId: string,
  ): Promise<StoredToken> {
    return unlessStopped(caller, await this.avoiding(await this.read(caller, selector), rejectedTokenId));
  }

  /** Another token of the same connection, for work that has been allowed to read the rejected one. */
  async successorOf(rejected: StoredToken): Promise<StoredToken> {
    return this.avoiding(await this.reread(rejected), rejected.tokenId);
  }

  /** The one place where a user's access token leaves the broker. */
  handOver(token: StoredToken, actor: Actor): Token {
    const { userId, provider, workspace, tokenId, expiresAt } = token;
    const accessToken = this.reader.open(token);
    this.accessLog.delivered(
      { type: 'token.delivered', userId, provider, workspace, tokenId, actor, connectionId: token.id },
      token.lifetimeSeconds,
    );
    this.idle.noteRead(token.id);
    const other = provider === OSC ? undefined : this.providers.find(provider);
    return {
      accessToken,
      tokenType: 'Bearer',
      tokenId,
      expiresAt: expiresAt === null ? null : new Date(expiresAt).toISOString(),
      expiresIn: expiresAt === null ? null : Math.floor(msLeft(token) / 1000),
      userId,
      provider,
      workspace: workspace || null,
      scopes: token.scopes,
      apiOrigins: apiOriginsOf(other, token),
      tokenHeader: other?.definition.tokenHeader,
    };
  }

  private async read(
    caller: Reader,
    { userId, provider, workspace }: ConnectionSelector,
  ): Promise<StoredToken> {
    const token = await this.reader.read({ userId, provider, workspace, askedBy: shareOf(caller) });
    if (predates(caller, token.notBefore)) throw FROM_BEFORE_DISCONNECT;
    return requireActive(unlessStopped(caller, token));
  }

  private async freshened(token: StoredToken, minValiditySeconds?: number): Promise<StoredToken> {
    if (minValiditySeconds !== undefined || !lasts(token, 0))
      return this.lasting(token, minValiditySeconds ?? 0);
    await this.onDemand.improve(token, Math.min(IMPROVE_WAIT_MS, msLeft(token) / 4));
    return this.lasting(await this.reread(token), 0);
  }

  private async avoiding(token: StoredToken, rejectedTokenId: string): Promise<StoredToken> {
    return this.lasting(token.tokenId === rejectedTokenId ? await this.replacement(token) : token, 0);
  }

  private async lasting(token: StoredToken, seconds: number): Promise<StoredToken> {
    if (lasts(token, seconds * 1000)) return token;
    if (token.lifetimeSeconds && seconds >= token.lifetimeSeconds) throw tooLong(token);
    const next = await this.replacement(token);
    if (lasts(next, seconds * 1000)) return next;
    if (lasts(next, 0)) throw tooLong(next);
    throw new Problem('provider_unavailable', 'The provider issued a token with no time left. Try again.');
  }

  private async replacement(token: StoredToken): Promise<StoredToken> {
    const obstacle = await this.onDemand.replace(token);
    const next = await this.reread(token);
    if (next.tokenId !== token.tokenId) return next;
    throw (
      obstacle ?? new Problem('provider_unavailable', 'The connection changed during the refresh. Try again.')
    );
  }

  /** The same connection as it is now. One that was disconnected meanwhile stays gone, even if the user is back. */
  async reread({ id, userId, provider, workspace }: StoredToken, caller?: Reader): Promise<StoredToken> {
    const token = await this.reader.read({ userId, provider, workspace });
    if (token.id !== id) throw notConnected();
    return requireActive(unlessStopped(caller, token));
  }
}
