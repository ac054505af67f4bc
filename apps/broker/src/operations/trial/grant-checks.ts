// What the broker would make of a new grant. Fields are named, and their values never shown.
import {
  claimsOf,
  fixedOrigins,
  jwtTimes,
  originsOf,
  orProviderError,
  OSC,
  ProviderError,
  valueAt,
} from '#providers';
import type { Consent } from './consent.js';
import type { Issued } from './exchange.js';
import { listed } from './report.js';
import type { Trial } from './trial.js';

const ASSUMED_LIFETIME_SECONDS = 3600;
/** Providers act on these without always listing them. */
const UNLISTED_SCOPE = /^(openid|offline[_.]access)$/;
const API_ADDRESS_FIELD =
  /^(instance|api|base|resource)[_-]?(base[_-]?)?(url|uri|domain|endpoint|server|host)$/i;

function checkLifetime({ provider, report }: Trial, { tokens, fields }: Issued): void {
  const { tokenField } = provider.definition;
  const stated = valueAt(fields, tokenField ? `${tokenField}.expires_in` : 'expires_in');
  const { lifetimeSeconds: seconds, accessToken } = tokens;
  if (seconds === 0)
    return report.fail('lifetime', 'The token has no time left.', "Check this machine's clock.");
  if (Number(stated) > 0 || jwtTimes(accessToken).expiry)
    return report.pass('lifetime', `The token lasts ${seconds} s.`);
  const detail = `The reply states none, so the token is taken to last ${seconds === null ? 'for ever' : `${seconds} s`}.`;
  if (seconds !== ASSUMED_LIFETIME_SECONDS) return report.pass('lifetime', detail);
  report.warn('lifetime', detail, 'Unless that is right, set tokenLifetimeSeconds to a number, or to never.');
}

function checkScopes(
  { report, redactor }: Trial,
  { tokens: { scopes: granted } }: Issued,
  asked: string[],
): void {
  if (!granted) return report.pass('scopes', `The reply names none, which means as asked: ${listed(asked)}.`);
  const shown = granted.slice(0, 100).map((scope) => (asked.includes(scope) ? scope : redactor.quote(scope)));
  const detail = `Asked for ${listed(asked)}, and got ${listed(shown)}.`;
  if (asked.every((scope) => granted.includes(scope) || UNLISTED_SCOPE.test(scope)))
    return report.pass('scopes', detail);
  report.warn(
    'scopes',
    detail,
    'Check scopes, scopeSeparator and scopeParam, and what the client may ask for.',
  );
}

function checkAccount({ provider, report, redactor }: Trial, { tokens, fields }: Issued): void {
  const { accountField } = provider.definition;
  const claims = claimsOf(typeof fields.id_token === 'string' ? fields.id_token : '');
  const offered = claims ? ` The ID token has ${listed(redactor.namesIn(claims))}.` : '';
  if (accountField === undefined)
    return report.pass('account', `No accountField is set, so a user can connect one account.${offered}`);
  if (tokens.account !== undefined) return report.pass('account', `${accountField} names it.`);
  const remedy = 'Set accountField to a field of the reply, or to a claim of its ID token.';
  report.fail('account', `${accountField} names none.${offered}`, remedy);
}

function checkKept(
  { report }: Trial,
  field: string,
  wanted: string[],
  isThere: (name: string) => boolean,
): void {
  if (wanted.length === 0) return;
  const missing = wanted.filter((name) => !isThere(name));
  if (missing.length === 0) return report.pass('metadata', `The broker would keep ${listed(wanted)}.`);
  report.warn('metadata', `There is nothing to keep for ${listed(missing)}.`, `Check ${field}.`);
}

function checkOrigins(
  { provider: { definition }, report, redactor }: Trial,
  { tokens, fields }: Issued,
): void {
  const fixed = fixedOrigins(definition);
  for (const rule of definition.originFields) {
    const found = originsOf({ ...definition, apiOrigins: [], originFields: [rule] }, tokens.metadata ?? {});
    const host = `host under ${rule.suffix}`;
    if (found.length > 0) report.pass('API origins', `${rule.field} names a ${host}.`);
    else
      report.fail(
        'API origins',
        `${rule.field} names no ${host}.`,
        'Check the field and the suffix in apiOrigins.',
      );
  }
  const unused = redactor
    .namesIn(fields)
    .filter(
      (name) =>
        API_ADDRESS_FIELD.test(name) && !fixed.includes(URL.parse(String(fields[name]))?.origin ?? ''),
    );
  if (definition.originFields.length === 0 && unused.length > 0) {
    const remedy = `If the API is there, add { field: ${unused[0]}, suffix: ITS_DOMAIN } to apiOrigins, and the field to metadataFields.`;
    report.warn('API origins', `The reply names an address in ${listed(unused)}.`, remedy);
  } else if (fixed.length > 0) {
    report.pass(
      'API origins',
      `By apiOrigins, the proxy would send the token to ${listed(fixed)}.${definition.verifyUrl ? '' : ' No API was called.'}`,
    );
  } else if (definition.originFields.length === 0) {
    report.warn(
      'API origins',
      'The proxy would send the token nowhere.',
      'To use the proxy, set apiOrigins.',
    );
  }
}

/** Presents the new token at `verifyUrl` as the proxy would. The reply describes the user, so only its status is shown. */
export async function checkApi({ provider, report }: Trial, accessToken: string): Promise<void> {
  const reply = await orProviderError(provider.callVerifyUrl(accessToken));
  if (!reply) return;
  if (reply instanceof ProviderError)
    return report.warn('API', reply.failure, 'Check verifyUrl, or try again later.');
  const { tokenHeader = 'Authorization' } = provider.definition;
  const detail = `verifyUrl answered ${reply.status} to the token in ${tokenHeader}.`;
  if (reply.status < 300) return report.pass('API', detail);
  if (reply.status !== 401)
    return report.warn(
      'API',
      detail,
      'That says nothing of the token. Check verifyUrl, apiHeaders and the scopes.',
    );
  const remedy =
    'Check tokenHeader, apiHeaders and verifyUrl: the broker would take a live token for a dead one.';
  report.fail('API', detail, remedy);
}

export function describeGrant(trial: Trial, issued: Issued, { scopes, parameters }: Consent): void {
  checkLifetime(trial, issued);
  checkScopes(trial, issued, scopes);
  if (trial.provider.name === OSC) return;
  const { metadataFields, callbackFields } = trial.provider.definition;
  checkAccount(trial, issued);
  checkKept(trial, 'metadataFields', metadataFields, (name) =>
    Object.hasOwn(issued.tokens.metadata ?? {}, name),
  );
  checkKept(trial, 'callbackFields', callbackFields, (name) => parameters.has(name));
  checkOrigins(trial, issued);
}
