import type { ProviderDefinition } from './definition.js';
import type { ErrorRules } from './error-codes.js';
import { type Failure, withAdvice } from './failure.js';
import type { HttpReply } from './http.js';
import { accountOf, credentialsIn, metadataOf, valueAt } from './kept-fields.js';
import { lifetimeOf, providerTime, statedExpiry } from './lifetime.js';
import { failureOf, type Fields, fieldsOf, textField } from './reply.js';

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
  /** What the provider's `accountField` names. */
  account?: string;
  /** The `resource` that the grant is for, where that is not spelt as in the providers file. */
  resource?: string;
  /** The client presented no secret, and is to refresh the grant without one. */
  publicClient?: boolean;
}

export type TokenOutcome =
  | { ok: true; tokens: IssuedTokens }
  /** A failed reply may still carry the only copy of a rotated refresh token. */
  | { ok: false; failure: Failure; refreshToken?: string };

type ReplyRules = ErrorRules &
  Pick<ProviderDefinition, 'defaultLifetimeSeconds' | 'metadataFields' | 'tokenField' | 'accountField'>;

/** A blank one is believed only of a new grant, to which the user may have given no scope. */
function scopesOf({ scope }: Fields, renewal: boolean): string[] | undefined {
  const text = Array.isArray(scope) ? scope.filter((entry) => typeof entry === 'string').join(' ') : scope;
  if (typeof text !== 'string') return undefined;
  const scopes = text.split(/[\s,]+/).filter((entry) => /^[\x21-\x7e]{1,256}$/.test(entry));
  return renewal && scopes.length === 0 ? undefined : scopes;
}

/** Only a refresh falls back to the top of the reply: beside a new user's token, Slack has its bot's there. */
function holderOfTokens(fields: Fields, tokenField: string | undefined, renewal: boolean): Fields {
  if (tokenField === undefined) return fields;
  const value = valueAt(fields, tokenField);
  const nested = typeof value === 'object' && value !== null ? (value as Fields) : {};
  return renewal && !textField(nested, 'access_token') && !textField(nested, 'refresh_token')
    ? fields
    : nested;
}

/** Judges a token endpoint's reply by what it holds, not by its status or Content-Type. Never throws. */
export function readTokenReply(
  reply: HttpReply,
  rules: ReplyRules,
  secrets: readonly string[],
  renewal = false,
): TokenOutcome {
  const fields = fieldsOf(reply) ?? {};
  const holder = holderOfTokens(fields, rules.tokenField, renewal);
  const accessToken = textField(holder, 'access_token');
  const refreshToken = textField(holder, 'refresh_token');
  const usable = reply.status < 300 && textField(fields, 'error') === undefined;
  if (usable && accessToken !== undefined) {
    const now = providerTime(reply);
    const stated = { accessToken, now, ...statedExpiry(holder, now) };
    const tokens = {
      accessToken,
      refreshToken,
      lifetimeSeconds: lifetimeOf(stated, rules.defaultLifetimeSeconds),
      sentAt: reply.sentAt,
      scopes: scopesOf(holder, renewal),
      metadata: metadataOf(fields, rules.metadataFields, secrets),
      account: accountOf(fields, rules.accountField),
    };
    return { ok: true, tokens };
  }
  const received = [accessToken, refreshToken].filter((token) => token !== undefined);
  const elsewhere = credentialsIn(fields);
  const refusal = failureOf(reply, rules, [...secrets, ...received, ...elsewhere]);
  const misplaced = usable && received.length === 0 && elsewhere.length > 0;
  const failure = misplaced
    ? withAdvice(refusal, 'It holds a token in another place: check tokenField.')
    : refusal;
  if (refreshToken === undefined || secrets.includes(refreshToken)) return { ok: false, failure };
  // A provider that hands over a new refresh token has not ended the grant, whatever else it says.
  return {
    ok: false,
    failure: failure.kind === 'dead' ? { ...failure, kind: 'refused' } : failure,
    refreshToken,
  };
}
