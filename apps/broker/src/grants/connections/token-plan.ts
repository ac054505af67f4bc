const SECOND = 1000;
const WEEK = 7 * 86_400 * SECOND;
const MIN_REFRESH_DELAY_MS = 500;

/**
 * Early, so that an outage passes unnoticed, and spread out, so that a burst of sign-ins does not recur.
 * However long the access token lives, the refresh token is used well within its own life.
 */
export function planToken(
  token: { issuedAt: number; lifetimeSeconds: number | null; renewable: boolean },
  { refreshTokenSeconds = Infinity }: { refreshTokenSeconds?: number },
  random: number,
): { expiresAt: Date | null; refreshAt: Date | null } {
  if (token.lifetimeSeconds === null) return { expiresAt: null, refreshAt: null };
  const life = token.lifetimeSeconds * SECOND;
  // A token that cannot be renewed is visited at its end, to mark the connection.
  const span = Math.min(life, (refreshTokenSeconds * SECOND) / 2);
  const delay = token.renewable ? Math.max(span * (0.5 + 0.2 * random), MIN_REFRESH_DELAY_MS) : life;
  return { expiresAt: new Date(token.issuedAt + life), refreshAt: new Date(token.issuedAt + delay) };
}

export interface GrantTimes {
  grantedAt: Date;
  expiresAt: Date | null;
  lifetimeSeconds: number | null;
  renewable: boolean;
}

/**
 * When a grant ends, by its provider's rule or with a token that cannot be renewed, and when to say so: a week
 * before, or at nine tenths of a shorter life.
 */
export function planGrantEnd(
  { grantedAt, expiresAt, lifetimeSeconds, renewable }: GrantTimes,
  { grantSeconds = Infinity }: { grantSeconds?: number },
): { endsAt: Date; warnAt: Date } | undefined {
  const byRule = grantedAt.getTime() + grantSeconds * SECOND;
  const endsAt = Math.min(byRule, renewable || expiresAt === null ? Infinity : expiresAt.getTime());
  if (endsAt === Infinity) return undefined;
  const life = (endsAt === byRule ? grantSeconds : (lifetimeSeconds ?? Infinity)) * SECOND;
  return { endsAt: new Date(endsAt), warnAt: new Date(endsAt - Math.min(WEEK, life / 10)) };
}

export function earlier(refreshAt: Date | null, warnAt?: Date): Date | null {
  return warnAt && (refreshAt === null || warnAt < refreshAt) ? warnAt : refreshAt;
}
