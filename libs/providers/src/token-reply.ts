import { decodeJwt } from 'jose/jwt/decode';
import type { ProviderDefinition } from './definition.js';
import type { Failure } from './failure.js';
import type { HttpReply } from './http.js';
import { type ErrorHabits, failureOf, type Fields, fieldsOf, numberField, textField } from './reply.js';

const MAX_LIFETIME_SECONDS = 10 * 365 * 86_400;
const MAX_METADATA_CHARACTERS = 4096;

export interface IssuedTokens {
  accessToken: string;
  refreshToken?: string;
  /** Counted from `sentAt`. Null: it never expires. */
  lifetimeSeconds: number | null;
  /** `performance.now()` just before the request left. */
  sentAt: number;
  /** Undefined when the reply names none, which means that they are as requested (RFC 6749 §5.1). */
  scopes?: string[];
  metadata?: Fields;
}

export type TokenOutcome =
  | { ok: true; tokens: IssuedTokens }
  /** A failed reply may still carry the only copy of a rotated refresh token. */
  | { ok: false; failure: Failure; refreshToken?: string };

type ReplyHabits = ErrorHabits & Pick<ProviderDefinition, 'defaultLifetimeSeconds' | 'metadataFields'>;

/** The `iat` and `exp` of a JWT, in Unix seconds. */
export function jwtTimes(token: string): { issuedAt?: number; expiry?: number } {
  try {
    const claims = decodeJwt(token);
    return { issuedAt: numberField(claims, 'iat'), expiry: numberField(claims, 'exp') };
  } catch {
    return {};
  }
}

function lifetimeOf(fields: Fields, accessToken: string, fallback: number | null): number | null {
  const { issuedAt, expiry } = jwtTimes(accessToken);
  let seconds = numberField(fields, 'expires_in');
  if (seconds !== undefined && expiry !== undefined && issuedAt !== undefined) {
    // Where the reply and the token disagree, it is the token that will be judged.
    seconds = Math.min(seconds, expiry - issuedAt);
  } else if (seconds === undefined) {
    if (expiry === undefined) return fallback;
    seconds = expiry - Date.now() / 1000;
  }
  return Math.min(Math.max(0, Math.floor(seconds)), MAX_LIFETIME_SECONDS);
}

function scopesOf({ scope }: Fields): string[] | undefined {
  const text = Array.isArray(scope) ? scope.filter((entry) => typeof entry === 'string').join(' ') : scope;
  if (typeof text !== 'string') return undefined;
  return text.split(/[\s,]+/).filter((entry) => /^[\x21-\x7e]{1,256}$/.test(entry));
}

function metadataOf(fields: Fields, names: string[]): Fields | undefined {
  const entries = names.filter((name) => Object.hasOwn(fields, name)).map((name) => [name, fields[name]]);
  if (entries.length === 0) return undefined;
  const metadata = Object.fromEntries(entries) as Fields;
  const json = JSON.stringify(metadata);
  // Postgres cannot store NUL or a lone surrogate, and an extra must never keep the tokens from being saved.
  return json.length > MAX_METADATA_CHARACTERS || /\\u(0000|d[89a-f])/.test(json) ? undefined : metadata;
}

/** Judges a token endpoint's reply by what it holds, not by its status or Content-Type. Never throws. */
export function readTokenReply(
  reply: HttpReply,
  habits: ReplyHabits,
  secrets: readonly string[],
): TokenOutcome {
  const fields = fieldsOf(reply) ?? {};
  const accessToken = textField(fields, 'access_token');
  const refreshToken = textField(fields, 'refresh_token');
  const usable = reply.status < 300 && textField(fields, 'error') === undefined;
  if (usable && accessToken !== undefined) {
    const tokens = {
      accessToken,
      refreshToken,
      lifetimeSeconds: lifetimeOf(fields, accessToken, habits.defaultLifetimeSeconds),
      sentAt: reply.sentAt,
      scopes: scopesOf(fields),
      metadata: metadataOf(fields, habits.metadataFields),
    };
    return { ok: true, tokens };
  }
  const received = [accessToken, refreshToken].filter((token) => token !== undefined);
  const failure = failureOf(reply, habits, [...secrets, ...received]);
  if (refreshToken === undefined || secrets.includes(refreshToken)) return { ok: false, failure };
  // A provider that hands over a new refresh token has not ended the grant, whatever else it says.
  return {
    ok: false,
    failure: failure.kind === 'dead' ? { ...failure, kind: 'refused' } : failure,
    refreshToken,
  };
}
