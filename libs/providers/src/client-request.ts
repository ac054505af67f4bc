import type { Client, ProviderDefinition } from './definition.js';
import type { HttpRequest } from './http.js';

export type Parameters = Record<string, string | undefined>;

function formEncode(text: string): string {
  return new URLSearchParams([['', text]]).toString().slice(1);
}

export function basicAuthorization({ id, secret = '', authMethod }: Client): string {
  const pair =
    authMethod === 'basic-unencoded' ? `${id}:${secret}` : `${formEncode(id)}:${formEncode(secret)}`;
  return `Basic ${Buffer.from(pair).toString('base64')}`;
}

/** A POST that carries the client's credentials in exactly one way (RFC 6749 §2.3). */
export function clientRequest(
  client: Client | undefined,
  parameters: Parameters,
  format: ProviderDefinition['tokenRequestFormat'],
): HttpRequest {
  const headers: Record<string, string> = {
    'content-type': format === 'json' ? 'application/json' : 'application/x-www-form-urlencoded',
  };
  const all = { ...parameters };
  if (client?.secret !== undefined && client.authMethod.startsWith('basic')) {
    headers.authorization = basicAuthorization(client);
  } else if (client) {
    all.client_id = client.id;
    if (client.authMethod === 'body') all.client_secret = client.secret;
  }
  const entries = Object.entries(all).filter((entry): entry is [string, string] => entry[1] !== undefined);
  const body = format === 'json' ? JSON.stringify(all) : new URLSearchParams(entries).toString();
  return { method: 'POST', headers, body };
}
