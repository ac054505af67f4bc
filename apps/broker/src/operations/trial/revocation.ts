import { blamesClient, type Failure, orProviderError, OSC, type ProviderError } from '#providers';
import { refreshAt } from './refreshes.js';
import { type HeldGrant, keepTokens, type Trial, willRevoke } from './trial.js';

const BY_HAND = "To end the grant, remove it in the account's list of authorized applications.";

function whyNotRevoked({ provider, mayRevoke }: Trial): string {
  if (provider.name === OSC)
    return 'The broker revokes nothing at OSC, so the tokens are forgotten and left to expire.';
  if (!mayRevoke) return `It was left out, by --no-revoke. ${BY_HAND}`;
  if (!provider.definition.revokeOnDisconnect)
    return `It was left out, by revokeOnDisconnect: false. ${BY_HAND}`;
  return `There is no revocationEndpoint. ${BY_HAND}`;
}

function revoke({ provider, grant }: Trial): Promise<ProviderError | void> {
  const { client, refreshToken, accessToken = refreshToken ?? '' } = grant ?? {};
  return orProviderError(provider.revoke(client, { accessToken, refreshToken }));
}

function deadGrantRemedy({ redactor }: Trial, { code }: Failure): string {
  const effect = 'Otherwise the broker retries a dead grant, and never asks its user to reconnect.';
  if (/^(http_\d+|invalid_reply|provider_error)$/.test(code))
    return `Add the reply's own code, or else its whole message, to deadGrantErrors. ${effect}`;
  if (/^(invalid_(request|client)|unauthorized_client|access_denied)$/.test(code))
    return `${code} can mean other things, so add it to deadGrantErrors with its message: "${code}: MESSAGE". ${effect}`;
  return `If ${redactor.quote(code)} means only that, add it to deadGrantErrors. ${effect}`;
}

/** Shows whether the revocation took effect, and whether the broker would know a dead grant. */
async function tryRevokedToken(trial: Trial, grant: HeldGrant, refreshToken: string): Promise<void> {
  const { report } = trial;
  const outcome = await refreshAt(trial.provider, grant, refreshToken);
  if (outcome.ok || outcome.refreshToken !== undefined) {
    keepTokens(trial, grant, outcome);
    const again = (await revoke(trial)) ? 'could not be revoked' : 'were revoked too';
    const remedy = `Some providers take a while. Otherwise check revocationEndpoint and revocationRequest. ${BY_HAND}`;
    return report.warn('dead grant', `The revoked token still refreshes. The new tokens ${again}.`, remedy);
  }
  const { failure } = outcome;
  if (failure.kind === 'dead')
    report.pass('dead grant', 'The revoked token is refused, in words that the broker knows.');
  else if (failure.kind === 'temporary')
    report.warn('dead grant', failure, 'That says nothing of the grant. Try again later.');
  else report.fail('dead grant', failure, deadGrantRemedy(trial, failure));
}

/** Runs however the steps before it ended. */
export async function endGrant(trial: Trial): Promise<void> {
  const { grant, report, provider, stopping } = trial;
  if (!grant) return;
  // A provider that was built for a variation may not have discovered its endpoints yet.
  await provider.metadata.get().catch(() => undefined);
  if (!willRevoke(trial)) return report.note('revocation', whyNotRevoked(trial));
  const refusal = await revoke(trial);
  if (refusal) {
    const fields = `${blamesClient(refusal.failure) ? 'clientAuth, ' : ''}revocationEndpoint and revocationRequest`;
    const remedy = `Check ${fields}, or set revokeOnDisconnect: false. ${BY_HAND}`;
    return report.fail('revocation', refusal.failure, remedy);
  }
  report.pass('revocation', 'The provider accepted it.');
  // Where refreshes fail anyway, a refusal would prove nothing.
  const refreshes = report.findings.some(({ check, result }) => check === 'refresh 2' && result === 'ok');
  if (refreshes && grant.refreshToken && !stopping.aborted)
    await tryRevokedToken(trial, grant, grant.refreshToken);
}
