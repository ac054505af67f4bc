import type { ProviderDefinition } from './definition.js';
import { ProviderError } from './failure.js';
import type { Http } from './http.js';
import { tokenHeaders } from './token-headers.js';

/** `unclear` is an outage, a rate limit, any other answer, or a provider without a `verifyUrl`. */
export type TokenStanding = 'accepted' | 'rejected' | 'unclear';

/** Asks at an address that the operator chose. One that a caller chose might answer 401 to any token. */
export async function checkToken(
  { http, definition }: { http: Http; definition: ProviderDefinition },
  accessToken: string,
): Promise<TokenStanding> {
  if (definition.verifyUrl === undefined) return 'unclear';
  try {
    const headers = tokenHeaders(definition, accessToken);
    const { status } = await http.send(definition.verifyUrl, { method: 'GET', headers });
    if (status === 401) return 'rejected';
    return status < 300 ? 'accepted' : 'unclear';
  } catch (error) {
    if (error instanceof ProviderError) return 'unclear';
    throw error;
  }
}
