import type { ProviderDefinition } from './definition.js';

/** What presents an access token to its provider's API. The names are in lower case. */
export function tokenHeaders(
  { apiHeaders, tokenHeader }: Pick<ProviderDefinition, 'apiHeaders' | 'tokenHeader'>,
  accessToken: string,
): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [name, value] of Object.entries(apiHeaders)) headers[name.toLowerCase()] = value;
  if (tokenHeader === undefined) headers.authorization = `Bearer ${accessToken}`;
  else headers[tokenHeader.toLowerCase()] = accessToken;
  return headers;
}

export function gitHeaders(gitUser: string, accessToken: string): Record<string, string> {
  return { authorization: `Basic ${Buffer.from(`${gitUser}:${accessToken}`).toString('base64')}` };
}
