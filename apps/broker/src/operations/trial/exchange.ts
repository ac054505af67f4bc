import { type Client, type Fields, type IssuedTokens, readTokenReply, type TokenOutcome } from '#providers';
import { firstAccepted } from '../../grants/providers/clients.service.js';
import { waysToAuthenticate } from '../../grants/providers/dynamic-clients.js';
import type { Consent } from './consent.js';
import { tokenRemedy } from './remedies.js';
import { listed } from './report.js';
import { keepTokens, type Trial } from './trial.js';
import { tryVariations } from './variations.js';

const MAX_DEPTH = 3;

export interface Issued {
  tokens: IssuedTokens;
  /** The whole reply. */
  fields: Fields;
}

/** The path to the first object that has an access token. */
function findTokens(value: unknown, path: string[] = []): string[] | undefined {
  if (typeof value !== 'object' || value === null || path.length > MAX_DEPTH) return undefined;
  if (typeof (value as Fields).access_token === 'string') return path;
  return Object.entries(value)
    .map(([name, inner]) => findTokens(inner, [...path, name]))
    .find(Boolean);
}

/** Tokens in an unexpected place have been issued all the same, so they are read, to be tried and revoked. */
function withMisplacedTokens(trial: Trial, outcome: TokenOutcome): TokenOutcome {
  const { http, provider, report } = trial;
  const path = findTokens(http.lastFields);
  if (outcome.ok || !path || !http.lastReply) return outcome;
  const tokenField = path.join('.') || undefined;
  const varied = provider.with({ tokenField });
  const reread = readTokenReply(http.lastReply, varied.definition, []);
  if (!reread.ok) return outcome;
  const change = tokenField ? `Set tokenField: ${trial.redactor.quote(tokenField)}.` : 'Remove tokenField.';
  const remedy = `${change} The trial went on with that.`;
  report.fail('exchange', 'The reply has its tokens in another place.', remedy);
  trial.provider = varied;
  return reread;
}

export async function exchange(trial: Trial, own: Client, consent: Consent): Promise<Issued | void> {
  const { provider, report, http, redactor } = trial;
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
  const outcome = withMisplacedTokens(trial, attempt.outcome);
  keepTokens(trial, { client: attempt.client, scopes }, outcome);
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
  report.pass('exchange', `The reply has ${listed(redactor.namesIn(fields))}.`);
  if (first.credentials !== own)
    report.note('exchange', 'The dynamic client is accepted only without its secret.');
  return { tokens: outcome.tokens, fields };
}
