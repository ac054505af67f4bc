import type { AuthMethod, Client, ProviderDefinition } from './definition.js';
import { DEVICE_GRANT } from './device.js';
import type { ServerMetadata } from './discovery.js';
import { ProviderError } from './failure.js';
import type { HttpReply, HttpRequest } from './http.js';
import { failureOf, fieldsOf, numberField, textField } from './reply.js';

const SECRET_METHODS = new Map<string | undefined, AuthMethod>([
  ['client_secret_post', 'body'],
  ['client_secret_basic', 'basic'],
]);

export interface Registration {
  client: Client;
  /** When to register anew, counted from now. Undefined: not until the client is refused. */
  renewInSeconds?: number;
}

/** RFC 7591 §2. A public client where the server allows one: PKCE protects the code, and no secret can expire. */
export function registrationRequest(redirectUri: string, metadata: ServerMetadata): HttpRequest {
  const preferred = ['none', 'client_secret_post', 'client_secret_basic'];
  const body = {
    client_name: 'OSC Auth Broker',
    redirect_uris: [redirectUri],
    application_type: 'web',
    response_types: ['code'],
    grant_types: [
      'authorization_code',
      'refresh_token',
      ...(metadata.grantTypes?.includes(DEVICE_GRANT) ? [DEVICE_GRANT] : []),
    ],
    token_endpoint_auth_method: preferred.find((method) => metadata.authMethods?.includes(method)),
  };
  return { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
}

export function readRegistration(reply: HttpReply, definition: ProviderDefinition): Registration {
  const fields = fieldsOf(reply);
  const id = textField(fields, 'client_id');
  if (reply.status >= 300 || id === undefined) throw new ProviderError(failureOf(reply, definition));

  const method = textField(fields, 'token_endpoint_auth_method');
  const secret = method === 'none' ? undefined : textField(fields, 'client_secret');
  const stated = SECRET_METHODS.get(method);
  const client: Client = {
    id,
    secret,
    authMethod: secret ? (stated ?? definition.clientAuth ?? 'basic') : 'none',
  };

  const expiresAt = numberField(fields, 'client_secret_expires_at');
  // The last sixth of its life is left for the sign-ins that are under way.
  if (expiresAt) return { client, renewInSeconds: Math.min(((expiresAt - Date.now() / 1000) * 5) / 6, 1e9) };
  return {
    client,
    renewInSeconds: definition.registrationSeconds?.[secret ? 'withSecret' : 'withoutSecret'],
  };
}
