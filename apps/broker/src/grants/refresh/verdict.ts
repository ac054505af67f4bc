// What a provider's answer means for a connection.
import type { Failure, IssuedTokens, ProviderDefinition, TokenStanding } from '#providers';
import type { Doubt, Lease } from '../connections/rules/leases.repository.js';
import { contradicts } from '../connections/osc-owner.js';
import type { RefreshResult } from '../connections/rules/refresh-results.repository.js';
import { isLostClient } from '../providers/lost-clients.js';
import { earlier, planGrantEnd, planToken } from '../connections/token-plan.js';
import { retryDelayMs } from './policy.js';

const DOUBTS: Record<Doubt, string> = {
  refresh_interrupted:
    'A broker stopped in the middle of a refresh, after the provider had replaced the token.',
  reply_lost: 'The provider replaced the refresh token, but its reply never arrived.',
};

const EXPIRED_ON_ARRIVAL: Failure = {
  kind: 'refused',
  code: 'expired_on_arrival',
  detail: 'The provider issued a token with no time left.',
  retryAfterMs: 5000,
};

const UNCONFIRMED_REJECTION = {
  code: 'token_rejected',
  detail:
    "An API was reported to reject the token. The provider's verifyUrl is unset or gave no clear answer, so the grant is kept.",
};

function ended(lease: Lease, code: string, detail: string): RefreshResult {
  const failures = lease.failures + 1;
  return { status: 'needs_reconnect', refreshAt: null, failures, doubt: null, error: { code, detail } };
}

export function hasExpired({ expiresAt, clock }: Lease): boolean {
  return expiresAt !== null && expiresAt.getTime() <= clock.now();
}

/** `standing` is what the provider's API said of the token. A caller's word alone never ends a grant. */
export function withoutRefreshToken(lease: Lease, standing?: TokenStanding): RefreshResult {
  if (hasExpired(lease))
    return ended(lease, 'no_refresh_token', 'The token has expired, and the provider gave no refresh token.');
  if (standing === 'rejected')
    return ended(
      lease,
      'token_revoked',
      "The provider's API rejects the token, and there is no refresh token.",
    );
  const kept = { status: lease.status, refreshAt: lease.expiresAt, failures: 0, doubt: null };
  // Nobody asks to replace a token that never expires for its age.
  const reported = lease.forCaller && lease.expiresAt === null;
  return reported && standing !== 'accepted' ? { ...kept, error: UNCONFIRMED_REJECTION } : kept;
}

/** `doubt` is what was in doubt before this failure; `refreshToken` is a new one that came with it. */
export function afterFailure(
  lease: Lease,
  failure: Failure,
  doubt: Doubt | null,
  refreshToken?: string,
): RefreshResult {
  const { kind, code, detail } = failure;
  // Whatever became of the token, a grant whose client is gone has ended for that reason.
  if (kind === 'dead' && isLostClient(code)) return ended(lease, code, detail);
  if (kind === 'dead')
    return doubt ? ended(lease, doubt, `${DOUBTS[doubt]} ${detail}`) : ended(lease, code, detail);
  const failures = lease.failures + 1;
  const delay = retryDelayMs(failure, { failures, lifetimeSeconds: lease.lifetimeSeconds }, Math.random());
  return {
    status: kind === 'suspended' ? 'suspended' : lease.status,
    refreshAt: new Date(lease.clock.now() + delay),
    doubt: refreshToken ? null : (doubt ?? (failure.unanswered ? 'reply_lost' : null)),
    error: { code, detail },
    failures,
    refreshToken,
  };
}

export function afterSuccess(
  lease: Lease,
  tokens: IssuedTokens,
  presented: string,
  definition: ProviderDefinition,
): RefreshResult {
  const { accessToken, refreshToken = presented, lifetimeSeconds, scopes, metadata, publicClient } = tokens;
  if (contradicts(lease, accessToken)) {
    return ended(lease, 'identity_mismatch', 'The refresh token belongs to another OSC user or workspace.');
  }
  const issuedAt = lease.clock.at(tokens.sentAt);
  const { expiresAt, refreshAt } = planToken(
    { issuedAt, lifetimeSeconds, renewable: true },
    definition,
    Math.random(),
  );
  const access = { token: accessToken, expiresAt, lifetimeSeconds, scopes, metadata, publicClient };
  if (lifetimeSeconds === 0) {
    return { ...afterFailure(lease, EXPIRED_ON_ARRIVAL, null, refreshToken), status: 'active', access };
  }
  return { status: 'active', refreshAt, failures: 0, doubt: null, refreshToken, access };
}

/** A grant whose end is known is visited when that is to be announced, however long its token lives. */
export function withGrantEnd(
  lease: Lease,
  result: RefreshResult,
  definition: ProviderDefinition,
): RefreshResult {
  const end = planGrantEnd(lease, definition);
  if (!end || lease.warned || result.status === 'needs_reconnect') return result;
  if (lease.clock.now() >= end.warnAt.getTime()) return { ...result, grantEndsAt: end.endsAt };
  return { ...result, refreshAt: earlier(result.refreshAt, end.warnAt) };
}
