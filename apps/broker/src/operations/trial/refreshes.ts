import { type IssuedTokens, OSC, type Provider, readPatIdentity, type TokenOutcome } from '#providers';
import { type Credentials, firstAccepted } from '../../grants/providers/clients.service.js';
import { tokenRemedy } from './remedies.js';
import { type HeldGrant, keepTokens, type Trial } from './trial.js';
import { tryVariations } from './variations.js';

/** A token that lasts this long is of use without a refresh. */
const LONG_LIFE_SECONDS = 7 * 86_400;

/** With the credentials that the broker would present. */
export async function refreshAt(
  provider: Provider,
  { client, scopes, resource }: HeldGrant,
  refreshToken: string,
): Promise<TokenOutcome> {
  const { refreshesWithoutClient, clientId } = provider.definition;
  const ways: [Credentials, ...Credentials[]] =
    refreshesWithoutClient && !clientId ? [client, undefined] : [client];
  return (await firstAccepted(ways, (way) => provider.refresh(way, { refreshToken, scopes, resource })))
    .outcome;
}

function reportNoRefreshToken({ report, provider }: Trial, { lifetimeSeconds }: IssuedTokens): void {
  if (lifetimeSeconds === null)
    return report.pass('refresh', 'There is no refresh token, and none is needed.');
  const detail = `There is no refresh token, so a connection would end after ${lifetimeSeconds} s.`;
  const remedy =
    provider.name === OSC
      ? undefined
      : 'Most providers want offline_access in requiredScopes, or authorizeParams such as access_type: offline or prompt: consent. ' +
        'If the token never expires, set tokenLifetimeSeconds: never.';
  report[lifetimeSeconds < LONG_LIFE_SECONDS ? 'fail' : 'warn']('refresh', detail, remedy);
}

function namesAnother({ provider }: Trial, before: string, after: string): boolean {
  return (
    provider.name === OSC &&
    JSON.stringify(readPatIdentity(before)) !== JSON.stringify(readPatIdentity(after))
  );
}

async function refreshOnce(
  trial: Trial,
  check: string,
  grant: HeldGrant,
  presented: string,
): Promise<boolean> {
  const { provider, report } = trial;
  const first = { outcome: await refreshAt(provider, grant, presented), client: grant.client };
  const { outcome } = await tryVariations(trial, check, first, (varied) =>
    refreshAt(varied, grant, presented),
  );
  keepTokens(trial, grant, outcome);
  if (!outcome.ok) {
    report.fail(check, outcome.failure, tokenRemedy(provider, outcome.failure, 'refresh'));
    return false;
  }
  const { accessToken, refreshToken = presented, lifetimeSeconds } = outcome.tokens;
  const rotated = refreshToken !== presented;
  const life = lifetimeSeconds === null ? 'for ever' : `${lifetimeSeconds} s`;
  const detail = `The token lasts ${life}, and the refresh token ${rotated ? 'was replaced' : 'stays the same'}.`;
  if (lifetimeSeconds === 0) report.fail(check, detail, "Check this machine's clock.");
  else report.pass(check, detail);
  if (provider.name === OSC && !rotated)
    report.note('unlike the sandbox', 'The refresh token was not replaced.');
  if (namesAnother(trial, grant.accessToken ?? '', accessToken))
    report.fail(check, 'The new PAT does not name the same user and workspace.');
  return true;
}

/** The second refresh shows that the token from the first one works. */
export async function refreshTwice(trial: Trial, tokens: IssuedTokens): Promise<void> {
  if (tokens.refreshToken === undefined) return reportNoRefreshToken(trial, tokens);
  for (const check of ['refresh 1', 'refresh 2']) {
    const { grant, stopping } = trial;
    if (stopping.aborted || !grant?.refreshToken) return;
    if (!(await refreshOnce(trial, check, grant, grant.refreshToken))) return;
  }
}
