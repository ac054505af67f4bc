/** `basic-unencoded` is for servers that do not undo the form-encoding that RFC 6749 §2.3.1 asks for. */
export type AuthMethod = 'body' | 'basic' | 'basic-unencoded' | 'none';

export interface Client {
  id: string;
  secret?: string;
  authMethod: AuthMethod;
}

export const ENDPOINT_NAMES = [
  'authorizationEndpoint',
  'tokenEndpoint',
  'registrationEndpoint',
  'deviceAuthorizationEndpoint',
  'revocationEndpoint',
] as const;

export type Endpoints = Partial<Record<(typeof ENDPOINT_NAMES)[number], string>>;

/** Everything that differs between providers, as data. */
export interface ProviderDefinition {
  name: string;
  displayName: string;
  issuer?: string;
  callbackIssuer?: string;
  /** RFC 8707. */
  resource?: string;
  audience?: string;
  /** These win over discovered ones. */
  endpoints: Endpoints;
  /** Used when discovery fails or leaves one out. */
  fallbackEndpoints?: Endpoints;
  /** Without a client id, one is registered dynamically. */
  clientId?: string;
  clientSecret?: string;
  clientAuth?: AuthMethod;
  scopes: string[];
  requiredScopes: string[];
  scopeSeparator: string;
  authorizeParams: Record<string, string>;
  tokenRequestFormat: 'form' | 'json';
  /** The lifetime of a token whose reply states none. Null: such a token never expires. */
  defaultLifetimeSeconds: number | null;
  /** How long an unused refresh token lives, where that is known. Only for warning the operator. */
  refreshTokenSeconds?: number;
  deadGrantErrors: string[];
  suspendedErrors: string[];
  clientErrors: string[];
  /** Fields of a token reply that are kept with the connection. */
  metadataFields: string[];
  clientCredentials: boolean;
  revokeOnDisconnect: boolean;
  revocationRequest: 'rfc7009' | 'delete-access-token';
  /** Where this provider's tokens may be sent. A host may begin with `*.`. */
  apiOrigins: string[];
  /** Whether a refresh token is accepted without any client credentials. */
  refreshesWithoutClient: boolean;
  /** How long to use a dynamic client whose registration names no expiry. Unset: until it is refused. */
  registrationSeconds?: { withSecret: number; withoutSecret: number };
}

export const STANDARD_HABITS = {
  scopes: [],
  requiredScopes: [],
  scopeSeparator: ' ',
  authorizeParams: {},
  tokenRequestFormat: 'form',
  defaultLifetimeSeconds: 3600,
  deadGrantErrors: ['invalid_grant'],
  suspendedErrors: [],
  clientErrors: ['invalid_client', 'unauthorized_client'],
  metadataFields: [],
  clientCredentials: true,
  revokeOnDisconnect: true,
  revocationRequest: 'rfc7009',
  refreshesWithoutClient: false,
} satisfies Partial<ProviderDefinition>;
