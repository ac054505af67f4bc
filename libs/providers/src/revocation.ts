import { presentedAt } from './client-key.js';
import { basicAuthorization, clientRequest, explained, withSecretOf } from './client-request.js';
import type { Client, ProviderDefinition } from './definition.js';
import { ProviderError } from './failure.js';
import type { Http, HttpReply, HttpRequest } from './http.js';
import { failureOf, fieldsOf, textField } from './reply.js';
import { tokenHeaders } from './token-headers.js';

export interface RevocableTokens {
  accessToken: string;
  refreshToken?: string;
}

/** Undefined where there is nothing to send. */
type RequestMaker = (
  client: Client | undefined,
  tokens: RevocableTokens,
  definition: ProviderDefinition,
) => HttpRequest | undefined;

const byAccessToken: RequestMaker = (client, { accessToken }) =>
  clientRequest(client, { token: accessToken, token_type_hint: 'access_token' }, 'form');

const byRefreshToken: RequestMaker = (client, { refreshToken }) =>
  refreshToken === undefined
    ? undefined
    : clientRequest(client, { token: refreshToken, token_type_hint: 'refresh_token' }, 'form');

const asBearer =
  (method: 'POST' | 'DELETE'): RequestMaker =>
  (_client, { accessToken }, definition) => ({ method, headers: tokenHeaders(definition, accessToken) });

const REQUESTS: Record<ProviderDefinition['revocationRequest'], RequestMaker[]> = {
  // RFC 7009 §2.1: revoking the refresh token should also end the access tokens of its grant.
  rfc7009: [
    (client, tokens, definition) =>
      byRefreshToken(client, tokens, definition) ?? byAccessToken(client, tokens, definition),
  ],
  'rfc7009-both': [byRefreshToken, byAccessToken],
  'rfc7009-access-token': [byAccessToken],
  'post-bearer': [asBearer('POST')],
  'delete-bearer': [asBearer('DELETE')],
  'json-access-token': [(client, { accessToken }) => clientRequest(client, { token: accessToken }, 'json')],
  // GitHub's own.
  'delete-access-token': [
    (client, { accessToken }) => ({
      method: 'DELETE',
      headers: {
        'content-type': 'application/json',
        ...(client && { authorization: basicAuthorization({ ...client, authMethod: 'basic-unencoded' }) }),
      },
      body: JSON.stringify({ access_token: accessToken }),
    }),
  ],
};

/** Such a request ends nothing once the access token has expired, whatever the provider answers. */
export function revokesByAccessToken({ revocationRequest }: ProviderDefinition): boolean {
  return revocationRequest !== 'rfc7009' && revocationRequest !== 'rfc7009-both';
}

/** RFC 7009 has the body ignored, but some providers answer every call with 200 and refuse in the body. */
function isAccepted(reply: HttpReply): boolean {
  const fields = fieldsOf(reply);
  return reply.status < 300 && fields?.ok !== false && textField(fields, 'error') === undefined;
}

export async function revokeAt(
  url: string,
  { http, definition }: { http: Http; definition: ProviderDefinition },
  own: Client | undefined,
  tokens: RevocableTokens,
): Promise<void> {
  const secrets = [tokens.accessToken, tokens.refreshToken ?? tokens.accessToken];
  let refusal: ProviderError | undefined;
  for (const requestFor of REQUESTS[definition.revocationRequest]) {
    const client = await presentedAt(url, own);
    const request = requestFor(client, tokens, definition);
    const headers = { ...definition.revocationHeaders, ...request?.headers };
    const reply = request && (await http.send(url, { ...request, headers }));
    if (!reply || isAccepted(reply)) continue;
    const failure = explained(failureOf(reply, definition, withSecretOf(client, secrets)), client);
    // Where no client is presented, a 401 can only be about the token.
    if (reply.status === 401 && definition.revocationRequest.endsWith('-bearer'))
      throw new ProviderError({ ...failure, kind: 'dead' });
    // A token that the provider calls dead needs no revoking, though the other one may.
    if (failure.kind === 'dead' && !revokesByAccessToken(definition)) continue;
    refusal = new ProviderError(failure);
    if (reply.status >= 300) break;
  }
  if (refusal) throw refusal;
}
