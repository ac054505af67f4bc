import { type Client, type Fields, type IssuedTokens, readTokenReply, type TokenOutcome } from '#providers';
import { firstAccepted } from '../../grants/providers/clients.service.js';
import { waysToAuthenticate } from '../../grants/providers/dynamic-clients.js';
import type { Consent } from './consent.js';
import { tokenRemedy } from './remedies.js';
import { listed } from './report.js';
import { hold, type Trial } from './trial.js';
import { tryVariations } from './variations.js';

const MAX_DEPTH = 3;

export interface Issued {
  tokens: IssuedTokens;
  /** The whole reply. */
  fields: Fields;
  /** The part of it that holds the tokens. */
  holder: Fields;
}

/** The first object that has an access token, and the steps that lead to it. */
function findTokens(value: unknown, path: string[] = []): { path: string[]; holder: Fields } | undefined {
  if (typeof value !== 'object' || value === null || path.length > MAX_DEPTH) return undefined;
  const holder = value as Fields;
  if (typeof holder.access_token === 'string') return { path, holder };
  return Object.entries(holder)
    .map(([name, inner]) => findTokens(inner, [...path, name]))
    .find(Boolean);
}

/** Tokens in an unexpected place have been issued all the same, so they are read, to be tried and revoked. */
function withMisplacedTokens(trial: Trial, outcome: TokenOutcome): TokenOutcome {
  const { http, provider, report } = trial;
  const found = findTokens(http.lastFields);
  if (outcome.ok || !found || !http.lastReply) return outcome;
  const definition = { ...provider.definition, tokenField: found.path.join('.') || undefined };
  const reread = readTokenReply(http.lastReply, definition, []);
  if (!reread.ok) return outcome;
  const remedy = definition.tokenField
    ? `Set tokenField: ${trial.secrets.quote(definition.tokenField)}.`
    : 'Remove tokenField.';
  report.fail(
    'exchange',
    'The reply has its tokens in another place.',
    `${remedy} The trial went on with that.`,
  );
  trial.provider = trial.build(definition);
  return reread;
}

export async function exchange(trial: Trial, own: Client, consent: Consent): Promise<Issued | void> {
  const { provider, report, http, secrets } = trial;
  const { code, verifier, scopes } = consent;
  const ways: [Client, ...Client[]] =
    provider.definition.clientId === undefined ? waysToAuthenticate(own) : [own];
  const first = await firstAccepted(ways, (client) => provider.exchangeCode(client, code, verifier));
  const attempt = await tryVariations(
    trial,
    'exchange',
    { outcome: first.outcome, client: first.credentials },
    (varied, client) => varied.exchangeCode(client, code, verifier),
  );
  if (attempt.mendedBy && !first.outcome.ok) {
    report.fail('exchange', first.outcome.failure, `Set ${attempt.mendedBy}. The trial went on with that.`);
  }
  const outcome = withMisplacedTokens(trial, attempt.outcome);
  hold(trial, { client: attempt.client, scopes }, outcome);
  if (!outcome.ok) {
    report.fail('exchange', outcome.failure, tokenRemedy(provider, outcome.failure, 'exchange'));
    if (!trial.grant && (outcome.failure.unanswered || outcome.failure.code === 'invalid_reply')) {
      const remedy = "Look in the account's list of authorized applications, and remove it there.";
      report.warn(
        'revocation',
        'A grant may have been issued, but no token arrived to revoke it with.',
        remedy,
      );
    }
    return;
  }
  const fields = http.lastFields;
  report.pass('exchange', `The reply has ${listed(secrets.namesIn(fields))}.`);
  if (first.credentials !== own)
    report.note('exchange', 'The dynamic client is accepted only without its secret.');
  const { tokenField } = trial.provider.definition;
  const holder =
    tokenField?.split('.').reduce((outer, name) => (outer[name] ?? {}) as Fields, fields) ?? fields;
  return { tokens: outcome.tokens, fields, holder };
}
