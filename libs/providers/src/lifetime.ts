import { claimsOf } from './claims.js';
import type { HttpReply } from './http.js';
import { type Fields, numberField, textField } from './reply.js';

const MAX_LIFETIME_SECONDS = 10 * 365 * 86_400;
/** The Date header is rounded and a moment old, so a smaller difference says nothing about a clock. */
const NOTICEABLE_SKEW_SECONDS = 5;

const DURATION_FIELD = /^(access_?token_?)?expires?_?in$/i;
const END_FIELD = /^\.?(access_?token_?)?(expires?|expiry|expiration)(_?(at|on|time|date))?$/i;
/** In seconds, a smaller number is no date of this century, and a larger one is in milliseconds. */
const [MIN_UNIX_SECONDS, MAX_UNIX_SECONDS] = [1e9, 1e11];
const ZONELESS_TIME = /^\d{4}-\d\d-\d\d[T ][\d:.]+$/;

interface StatedExpiry {
  expiresIn?: number;
  /** In Unix seconds. */
  expiresAt?: number;
}

function unixSeconds(time: number): number {
  return time > MAX_UNIX_SECONDS ? time / 1000 : time;
}

/** A time without a zone is taken for UTC, unless it would then be over already. */
function dateIn(text: string, now: number): number | undefined {
  const zoneless = ZONELESS_TIME.test(text);
  const time = /\d{4}/.test(text) ? Date.parse(zoneless ? `${text}Z` : text) / 1000 : NaN;
  return time > (zoneless ? now : MIN_UNIX_SECONDS) ? time : undefined;
}

/** What a reply says of its access token's end. A duration comes first, since it depends on no clock. */
export function statedExpiry(fields: Fields, now: number): StatedExpiry {
  const named = (pattern: RegExp): string[] => Object.keys(fields).filter((name) => pattern.test(name));
  for (const name of new Set(['expires_in', ...named(DURATION_FIELD), ...named(END_FIELD)])) {
    const value = numberField(fields, name) ?? dateIn(textField(fields, name) ?? '', now) ?? 0;
    if (value <= 0) continue;
    // Providers put dates where durations belong, and the other way round.
    const isDate = unixSeconds(value) > (DURATION_FIELD.test(name) ? now : MIN_UNIX_SECONDS);
    return isDate ? { expiresAt: unixSeconds(value) } : { expiresIn: value };
  }
  return {};
}

/** The `iat` and `exp` of a JWT, in Unix seconds. */
export function jwtTimes(token: string): { issuedAt?: number; expiry?: number } {
  const claims = claimsOf(token);
  return { issuedAt: numberField(claims, 'iat'), expiry: numberField(claims, 'exp') };
}

/** The time at the provider, in Unix seconds. */
export function providerTime({ headers }: Pick<HttpReply, 'headers'>): number {
  const [ours, theirs] = [Date.now() / 1000, Date.parse(String(headers.date)) / 1000];
  return Math.abs(theirs - ours) > NOTICEABLE_SKEW_SECONDS ? theirs : ours;
}

/**
 * How long something lasts that has just been issued, with times from a clock that may be wrong. It gets no more
 * than its whole span, and all of that if it seems to have ended already, which only a wrong clock explains.
 */
export function secondsLeft(issuedAt: number | undefined, expiry: number, now: number): number {
  const left = expiry - now;
  if (issuedAt === undefined) return left;
  return left < 1 ? expiry - issuedAt : Math.min(left, expiry - issuedAt);
}

/** Null: it never expires. Providers write "no expiry" as an `expires_in` of 0 or -1, so those state nothing. */
export function lifetimeOf(
  token: StatedExpiry & { accessToken: string; now: number },
  fallback: number | null,
): number | null {
  const { accessToken, expiresIn = 0, expiresAt = Infinity, now } = token;
  const { issuedAt, expiry = 0 } = jwtTimes(accessToken);
  let seconds = expiresIn;
  if (expiresIn <= 0) {
    const end = Math.min(expiresAt, expiry > 0 ? expiry : Infinity);
    if (end === Infinity) return fallback;
    seconds = secondsLeft(issuedAt, end, now);
  } else if (expiry > 0 && issuedAt !== undefined) {
    // Where the reply and the token disagree, it is the token that will be judged.
    seconds = Math.min(expiresIn, expiry - issuedAt);
  }
  return Math.min(Math.max(0, Math.floor(seconds)), MAX_LIFETIME_SECONDS);
}
