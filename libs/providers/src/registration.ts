import { scopesToAsk } from './consent-request.js';
import type { AuthMethod, Client, ProviderDefinition } from './definition.js';
import { DEVICE_GRANT } from './device.js';
import type { ServerMetadata } from './discovery.js';
import { ProviderError, withAdvice } from './failure.js';
import type { HttpReply, HttpRequest } from './http.js';
import { providerTime, secondsLeft } from './lifetime.js';
import { OSC } from './osc.js';
import { failureOf, fieldsOf, numberField, textField } from './reply.js';

const SECRET_METHODS = new Map<string | undefined, AuthMethod>([
  ['client_secret_post', 'body'],
  ['client_secret_basic', 'basic'],
]);

export interface Registration {
  client: Client;
  /** When to register anew, counted from now. Undefined: not until the client is refused. */
  renewInSeconds?: number;
  /** When the provider says that it ends, counted from now. */
  expiresInSeconds?: number;
}

/**
 * The `scope` of each attempt to register. Some servers allow a client only what it registered, and a link may name
 * any scope, so all that are on offer come first. Others refuse to register a scope that is not their own.
 */
export function scopesToRegister(
  definition: ProviderDefinition,
  metadata: ServerMetadata,
): (string | undefined)[] {
  const usual = scopesToAsk(definition, metadata, definition.scopes);
  // A server may take the registered scopes for a request that names none.
  if (usual.length === 0) return [undefined];
  const offered = new Set([...usual, ...(metadata.resourceScopes ?? metadata.serverScopes ?? [])]);
  return [...new Set([[...offered].join(' '), usual.join(' '), undefined])];
}

/** RFC 7591 §2. */
export function clientMetadata(redirectUri: string, metadata: ServerMetadata): object {
  return {
    client_name: 'OSC Auth Broker',
    redirect_uris: [redirectUri],
    application_type: 'web',
    response_types: ['code'],
    grant_types: [
      'authorization_code',
      'refresh_token',
      ...(metadata.grantTypes?.includes(DEVICE_GRANT) ? [DEVICE_GRANT] : []),
    ],
  };
}

/** A public client where the server allows one: PKCE protects the code, and no secret can expire. */
export function registrationRequest(
  redirectUri: string,
  metadata: ServerMetadata,
  scope?: string,
): HttpRequest {
  const preferred = ['none', 'client_secret_post', 'client_secret_basic'];
  const body = {
    ...clientMetadata(redirectUri, metadata),
    token_endpoint_auth_method: preferred.find((method) => metadata.authMethods?.includes(method)),
    scope,
  };
  return { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
}

export function clientIdAdvice({ name }: ProviderDefinition): string {
  const setting = name === OSC ? 'OSC_CLIENT_ID' : `clientId for ${name} in PROVIDERS_FILE`;
  return `register a client at the provider and set ${setting}.`;
}

export function readRegistration(reply: HttpReply, definition: ProviderDefinition): Registration {
  const fields = fieldsOf(reply);
  const id = textField(fields, 'client_id');
  if (reply.status >= 300 || id === undefined) {
    const failure = failureOf(reply, definition);
    const closed = reply.status === 401 || reply.status === 403;
    throw new ProviderError(
      closed ? withAdvice(failure, `If registration is closed, ${clientIdAdvice(definition)}`) : failure,
    );
  }

  const method = textField(fields, 'token_endpoint_auth_method');
  const secret = method === 'none' ? undefined : textField(fields, 'client_secret');
  const stated = SECRET_METHODS.get(method);
  const client: Client = {
    id,
    secret,
    authMethod: secret ? (stated ?? definition.clientAuth ?? 'basic') : 'none',
  };

  const expiresAt = numberField(fields, 'client_secret_expires_at');
  const issuedAt = numberField(fields, 'client_id_issued_at');
  const life = expiresAt ? Math.min(secondsLeft(issuedAt, expiresAt, providerTime(reply)), 1e9) : 0;
  // The last sixth of its life is left for the sign-ins that are under way. An end in the past is not believed,
  // or every visitor would cause a registration.
  if (life > 0) return { client, renewInSeconds: (life * 5) / 6, expiresInSeconds: life };
  return {
    client,
    renewInSeconds: definition.registrationSeconds?.[secret ? 'withSecret' : 'withoutSecret'],
  };
}
