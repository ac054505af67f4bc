import { basicAuthorization, clientRequest } from './client-request.js';
import type { Client, ProviderDefinition } from './definition.js';
import type { HttpRequest } from './http.js';

export interface RevocableTokens {
  accessToken: string;
  refreshToken?: string;
}

type RequestMaker = (client: Client | undefined, tokens: RevocableTokens) => HttpRequest;

export const REVOCATION_REQUESTS: Record<ProviderDefinition['revocationRequest'], RequestMaker> = {
  // RFC 7009 §2.1: revoking the refresh token also ends the access tokens of its grant.
  rfc7009: (client, { accessToken, refreshToken }) =>
    clientRequest(
      client,
      {
        token: refreshToken ?? accessToken,
        token_type_hint: refreshToken ? 'refresh_token' : 'access_token',
      },
      'form',
    ),
  // GitHub's own.
  'delete-access-token': (client, { accessToken }) => ({
    method: 'DELETE',
    headers: {
      'content-type': 'application/json',
      ...(client && { authorization: basicAuthorization({ ...client, authMethod: 'basic-unencoded' }) }),
    },
    body: JSON.stringify({ access_token: accessToken }),
  }),
};
