import { ProviderError, tokenHeaders } from '#providers';
import type { Trial } from './trial.js';

const CHECK = 'API';

/** Presents the new token at `verifyUrl` as the proxy would. The reply describes the user, so only its status is shown. */
export async function checkApi(
  { provider: { definition }, http, report }: Trial,
  accessToken: string,
): Promise<void> {
  const { verifyUrl, tokenHeader = 'Authorization' } = definition;
  if (verifyUrl === undefined) return;
  try {
    const { status } = await http.send(verifyUrl, {
      method: 'GET',
      headers: tokenHeaders(definition, accessToken),
    });
    const detail = `verifyUrl answered ${status} to the token in ${tokenHeader}.`;
    if (status < 300) report.pass(CHECK, detail);
    else if (status === 401)
      report.fail(
        CHECK,
        detail,
        'Check tokenHeader, apiHeaders and verifyUrl: the broker would take a live token for a dead one.',
      );
    else
      report.warn(
        CHECK,
        detail,
        'That says nothing of the token. Check verifyUrl, apiHeaders and the scopes.',
      );
  } catch (error) {
    if (!(error instanceof ProviderError)) throw error;
    report.warn(CHECK, error.failure, 'Check verifyUrl, or try again later.');
  }
}
