import { isSafeTransport } from '#config';
import { type Endpoints, PROVIDER_DEFAULTS } from './definition.js';
import { ProviderError } from './failure.js';
import type { Http } from './http.js';
import { isTenantAlias, sameIssuer } from './issuer.js';
import { printable } from './quote.js';
import { failureOf, type Fields, fieldsOf, textField } from './reply.js';

export interface ServerMetadata extends Endpoints {
  issuer?: string;
  /** The server promises `iss` in every callback (RFC 9207), so one without it is not its own. */
  sendsIssuer?: boolean;
  /** It takes the address of a client ID metadata document as a client id. */
  takesClientDocuments?: boolean;
  authMethods?: string[];
  grantTypes?: string[];
  serverScopes?: string[];
  prompts?: string[];
  /** Entra, at an address that personal accounts may use. Their refreshes are refused without `scope`. */
  wantsScopeOnRefresh?: boolean;
  /** The resource, as its own metadata spells it. */
  resource?: string;
  /** All that the resource understands, and those that its 401 asks for. */
  resourceScopes?: string[];
  challengeScopes?: string[];
}

const ENDPOINT_FIELDS = {
  authorizationEndpoint: 'authorization_endpoint',
  tokenEndpoint: 'token_endpoint',
  registrationEndpoint: 'registration_endpoint',
  deviceAuthorizationEndpoint: 'device_authorization_endpoint',
  revocationEndpoint: 'revocation_endpoint',
} satisfies Endpoints;

export function invalidMetadata(detail: string): ProviderError {
  return new ProviderError({ kind: 'temporary', code: 'invalid_metadata', detail });
}

export function stringList(fields: Fields, name: string): string[] | undefined {
  const value = fields[name];
  return Array.isArray(value) ? value.filter((entry) => typeof entry === 'string') : undefined;
}

/** The well-known part goes between the host and the path (RFC 8414 §3.1, RFC 9728 §3.1). */
export function wellKnownUrl(base: string, suffix: string): string {
  const { origin, pathname } = new URL(base);
  return `${origin}/.well-known/${suffix}${pathname.replace(/\/$/, '')}`;
}

/** The first of the documents that exists and has `requiredField`. */
export async function firstDocument(http: Http, urls: string[], requiredField: string): Promise<Fields> {
  const details: string[] = [];
  for (const url of new Set(urls)) {
    const reply = await http.send(url, { method: 'GET' });
    const fields = fieldsOf(reply);
    if (reply.status === 200 && fields?.[requiredField] !== undefined) return fields;
    details.push(failureOf(reply, PROVIDER_DEFAULTS).detail);
  }
  throw invalidMetadata(`Discovery failed. ${details.join(' ')}`);
}

export async function discoverServer(
  http: Http,
  issuer: string,
  { httpHosts, issuerOptional }: { httpHosts: readonly string[]; issuerOptional: boolean },
): Promise<ServerMetadata> {
  const urls = [
    wellKnownUrl(issuer, 'oauth-authorization-server'),
    `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`,
    wellKnownUrl(issuer, 'openid-configuration'),
  ];
  const document = await firstDocument(http, urls, 'token_endpoint');
  // RFC 8414 §3.3: a document that names another issuer must not be used.
  const named = textField(document, 'issuer') ?? (issuerOptional ? issuer : 'nobody');
  const aliased = isTenantAlias(issuer, named);
  if (!aliased && !sameIssuer(named, issuer)) {
    throw invalidMetadata(
      `The discovery document of ${issuer} names ${printable(named, 200)} as its issuer.`,
    );
  }
  const metadata: ServerMetadata = {
    issuer: named,
    sendsIssuer: document.authorization_response_iss_parameter_supported === true,
    takesClientDocuments: document.client_id_metadata_document_supported === true,
    grantTypes: stringList(document, 'grant_types_supported'),
    authMethods: stringList(document, 'token_endpoint_auth_methods_supported'),
    serverScopes: stringList(document, 'scopes_supported'),
    prompts: stringList(document, 'prompt_values_supported'),
    wantsScopeOnRefresh: aliased,
  };
  for (const [key, field] of Object.entries(ENDPOINT_FIELDS) as [keyof Endpoints, string][]) {
    const value = textField(document, field);
    if (value === undefined) continue;
    const url = URL.parse(value);
    if (!url || !isSafeTransport(url, httpHosts)) {
      throw invalidMetadata(`The ${field} in the discovery document of ${issuer} is not an HTTPS URL.`);
    }
    metadata[key] = url.href;
  }
  return metadata;
}
