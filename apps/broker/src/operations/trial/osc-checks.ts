// What the broker relies on at OSC, and where OSC differs from the sandbox. The platform gets only GETs.
import { isLoopback } from '#config';
import {
  claimsOf,
  type Endpoints,
  type Fields,
  type IssuedTokens,
  ProviderError,
  readPatIdentity,
} from '#providers';
import type { Issued } from './exchange.js';
import { refreshAt } from './refreshes.js';
import { OUTAGE_REMEDY } from './remedies.js';
import { listed } from './report.js';
import type { Trial } from './trial.js';

/** The test of this command runs it against the sandbox, and fails if these drift from it. */
const SANDBOX = {
  discovery: [
    'authorization_endpoint',
    'token_endpoint',
    'registration_endpoint',
    'response_types_supported',
    'grant_types_supported',
    'code_challenge_methods_supported',
  ],
  reply: ['access_token', 'refresh_token', 'token_type', 'expires_in', 'scope'],
  claims: ['iss', 'iat', 'exp', 'tenantId', 'userId', 'patId'],
  subscription: ['serviceId', 'apiUrl', 'serviceType'],
  tokenSeconds: 3600,
  scope: 'claudeai',
};
const BALANCE_FIELDS = ['remainingTokens', 'tokens'];
const MAX_REPLY_BYTES = 4 * 1024 * 1024;
const PLEASE_REPORT = 'Send this report with a bug report.';

function differs({ report }: Trial, detail: string): void {
  report.note('unlike the sandbox', detail);
}

function compareFields(
  trial: Trial,
  what: string,
  fields: Fields,
  expected: string[],
  optional: string[] = [],
): void {
  const missing = expected.filter((name) => !Object.hasOwn(fields, name));
  const extra = trial.redactor.namesIn(fields).filter((name) => ![...expected, ...optional].includes(name));
  if (missing.length > 0) differs(trial, `${what} lacks ${listed(missing)}.`);
  if (extra.length > 0) differs(trial, `${what} also has ${listed(extra)}.`);
}

export function compareDiscovery(trial: Trial, found: Endpoints): void {
  compareFields(trial, 'The discovery document', trial.http.lastFields, SANDBOX.discovery, ['issuer']);
  for (const [name, fixed] of Object.entries(trial.provider.definition.fallbackEndpoints ?? {})) {
    const discovered = found[name as keyof Endpoints];
    if (discovered !== fixed) differs(trial, `The ${name} is ${discovered}, not ${fixed}.`);
  }
}

function checkClaims(trial: Trial, pat: string): void {
  const { report, redactor } = trial;
  const claims = claimsOf(pat);
  if (!claims)
    return report.fail('PAT', 'It is not a JWT, so the broker cannot tell whose it is.', PLEASE_REPORT);
  const { userId, workspace } = readPatIdentity(pat);
  const detail = `Its claims are ${listed(redactor.namesIn(claims))}.`;
  if (workspace === undefined)
    report.fail('PAT', `${detail} No tenantId names the workspace.`, PLEASE_REPORT);
  else if (userId === undefined)
    report.warn('PAT', `${detail} Without a userId, each sign-in is a new user.`);
  else report.pass('PAT', detail);
  compareFields(trial, 'The PAT', claims, SANDBOX.claims, ['sandbox']);
  const span = Number(claims.exp) - Number(claims.iat);
  if (Math.abs(span - SANDBOX.tokenSeconds) > 1)
    differs(trial, `By its claims the PAT lasts ${span} s, not ${SANDBOX.tokenSeconds} s.`);
}

/** The reply's JSON. A refusal's body is never quoted, since it may name the user. */
async function read(trial: Trial, check: string, url: URL, pat: string): Promise<{ body: unknown } | void> {
  const { http, report, settings, stopping } = trial;
  if (stopping.aborted) return;
  const target = new URL(url.pathname, settings.osc.platformUrl ?? url).href;
  const headers = { 'x-pat-jwt': `Bearer ${pat}` };
  try {
    const { status, text } = await http.send(target, { method: 'GET', headers, maxBytes: MAX_REPLY_BYTES });
    if (status === 200) return { body: JSON.parse(text) };
    report.fail(check, `${target} answered ${status}.`, status >= 500 ? 'Try again later.' : PLEASE_REPORT);
  } catch (error) {
    if (error instanceof ProviderError) report.fail(check, error.failure, OUTAGE_REMEDY);
    else if (error instanceof SyntaxError)
      report.fail(check, `${target} did not answer with JSON.`, PLEASE_REPORT);
    else throw error;
  }
}

function asFields(value: unknown): Fields {
  return typeof value === 'object' && value !== null ? (value as Fields) : {};
}

async function checkBalance(trial: Trial, pat: string): Promise<void> {
  const reply = await read(trial, 'balance', new URL('https://money.svc.prod.osaas.io/mytokencount'), pat);
  if (!reply) return;
  const fields = asFields(reply.body);
  const name = BALANCE_FIELDS.find((each) => typeof fields[each] === 'number');
  if (name) trial.report.pass('balance', `It is a number in ${name}.`);
  else
    trial.report.warn('balance', `The reply has no number in ${BALANCE_FIELDS.join(' or ')}.`, PLEASE_REPORT);
  compareFields(trial, 'The balance', fields, [], BALANCE_FIELDS);
}

async function checkSubscriptions(trial: Trial, pat: string): Promise<void> {
  const check = 'subscriptions';
  const reply = await read(trial, check, new URL('https://catalog.svc.prod.osaas.io/mysubscriptions'), pat);
  if (!reply) return;
  const { report, redactor } = trial;
  if (!Array.isArray(reply.body)) {
    const names = listed(redactor.namesIn(asFields(reply.body)));
    return report.fail(check, `The reply is not a list. Its fields are ${names}.`, PLEASE_REPORT);
  }
  const entries = reply.body.map(asFields);
  if (entries.length === 0)
    return report.pass(check, "The list is empty, so an entry's fields were not checked.");
  if (entries.every(({ serviceId, apiUrl }) => typeof serviceId === 'string' && typeof apiUrl === 'string'))
    report.pass(check, 'Each has a serviceId and an apiUrl.');
  else report.warn(check, 'Some lack a serviceId or an apiUrl.', PLEASE_REPORT);
  compareFields(
    trial,
    'A subscription',
    Object.fromEntries(entries.flatMap((entry) => Object.entries(entry))),
    SANDBOX.subscription,
  );
}

export async function checkOsc(trial: Trial, { tokens, fields }: Issued): Promise<void> {
  compareFields(trial, 'The token reply', fields, SANDBOX.reply);
  const seconds = Number(fields.expires_in);
  if (seconds > 0 && seconds !== SANDBOX.tokenSeconds)
    differs(trial, `expires_in is ${seconds}, not ${SANDBOX.tokenSeconds}.`);
  if (tokens.scopes && tokens.scopes.join() !== SANDBOX.scope)
    differs(trial, `The scope is not ${SANDBOX.scope}.`);
  checkClaims(trial, tokens.accessToken);
  const { issuer, platformUrl } = trial.settings.osc;
  if (platformUrl === undefined && isLoopback(new URL(issuer).hostname)) {
    const detail = "It was not called: a local server's PAT is of no use at the real one.";
    return trial.report.warn('platform', detail, 'Set OSC_PLATFORM_URL too.');
  }
  await checkBalance(trial, tokens.accessToken);
  await checkSubscriptions(trial, tokens.accessToken);
}

/** Comes last, since a server may end the grant for it. */
export async function replayUsedToken(trial: Trial, { refreshToken: used }: IssuedTokens): Promise<void> {
  const { grant, provider, report, stopping } = trial;
  if (!grant || used === undefined || used === grant.refreshToken || stopping.aborted) return;
  const outcome = await refreshAt(provider, grant, used);
  if (outcome.ok)
    differs(trial, 'A used refresh token still works, so an old backup with its key is a live credential.');
  else if (outcome.failure.kind === 'dead')
    report.pass('dead grant', 'A used refresh token is refused, in words that the broker knows.');
  else
    report.warn(
      'dead grant',
      outcome.failure,
      `The sandbox answers a used refresh token with invalid_grant. ${PLEASE_REPORT}`,
    );
}
