// What the broker relies on at OSC, and where OSC differs from the sandbox.
import { isLoopback } from '#config';
import { claimsOf, type Endpoints, type IssuedTokens, readPatIdentity } from '#providers';
import type { Issued } from './exchange.js';
import { compareFields, differs, PLEASE_REPORT } from './differences.js';
import { checkPlatform } from './osc-platform-checks.js';
import { refreshAt } from './refreshes.js';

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

  tokenSeconds: 3600,
  scope: 'claudeai',
};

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
  await checkPlatform(trial, tokens.accessToken);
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
