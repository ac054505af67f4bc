import type { ClientKey } from './client-key.js';

/** `basic-unencoded` is for servers that do not undo the form-encoding that RFC 6749 §2.3.1 asks for. */
export type AuthMethod = 'body' | 'basic' | 'basic-unencoded' | 'private_key_jwt' | 'none';

export interface Client {
  id: string;
  secret?: string;
  key?: ClientKey;
  /** Signed with `key` for one request. */
  assertion?: string;
  authMethod: AuthMethod;
}

export const ENDPOINT_NAMES = [
  'authorizationEndpoint',
  'tokenEndpoint',
  'refreshEndpoint',
  'registrationEndpoint',
  'deviceAuthorizationEndpoint',
  'revocationEndpoint',
] as const;

export const REVOCATION_REQUESTS = [
  'rfc7009',
  'rfc7009-both',
  'rfc7009-access-token',
  'json-access-token',
  'delete-access-token',
  'post-bearer',
  'delete-bearer',
] as const;

export type Endpoints = Partial<Record<(typeof ENDPOINT_NAMES)[number], string>>;

/** What a connection gives for each `{name}` in its provider's URLs. */
export type Params = Record<string, string>;

export interface ParamRule {
  /** For the whole value. Without it, a value is one DNS label. */
  pattern?: string;
  default?: string;
}

/** An API origin that a token reply names in a metadata field. Its host must be `suffix`, or lie under it. */
export interface OriginField {
  field: string;
  suffix: string;
}

/** Everything that differs between providers, as data. */
export interface ProviderDefinition {
  name: string;
  displayName: string;
  /** With `apiKey`, a grant is a key that its user pastes, and nothing about OAuth applies. */
  auth?: 'oauth' | 'apiKey';
  preset?: string;
  issuer?: string;
  callbackIssuer?: string;
  /** RFC 8707. */
  resource?: string;
  audience?: string;
  /** These win over discovered ones. */
  endpoints: Endpoints;
  /** Used when discovery fails or leaves one out. */
  fallbackEndpoints?: Endpoints;
  params: Record<string, ParamRule>;
  /** A caller's params chose the issuer, so its discovery may name no other host. */
  issuerByParams?: boolean;
  /** Without a client id, one is registered dynamically. */
  clientId?: string;
  clientSecret?: string;
  clientKey?: ClientKey;
  clientAuth?: AuthMethod;
  pkce: boolean;
  scopes: string[];
  requiredScopes: string[];
  scopeSeparator: string;
  /** The name under which a user's scopes are asked for. */
  scopeParam: string;
  scopeOnRefresh: boolean;
  authorizeParams: Record<string, string>;
  tokenParams: Record<string, string>;
  /** The object of a reply that holds a new grant's tokens. */
  tokenField?: string;
  /** The reply's field or ID token's claim that becomes the connection's workspace. */
  accountField?: string;
  /** How long after consent a grant ends, however it is used. */
  grantSeconds?: number;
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
  /** Parameters of the callback that are kept with it too. The browser can alter them. */
  callbackFields: string[];
  clientCredentials: boolean;
  /** Asking for the application's token with other scopes revokes its earlier ones. */
  oneApplicationScopeSet: boolean;
  revokeOnDisconnect: boolean;
  revocationRequest: (typeof REVOCATION_REQUESTS)[number];
  revocationHeaders?: Record<string, string>;
  /** Where this provider's tokens may be sent. A host may begin with `*.`. */
  apiOrigins: string[];
  originFields: OriginField[];
  /** For those of `apiOrigins` where the proxy may reach only some paths: each is an origin with a path. */
  apiPrefixes: string[];
  /** Paths that take or yield credentials, which the proxy refuses at every host. A `*` is one segment. */
  refusedPaths: string[];
  /** Added to every call through the proxy. They may hold a secret. */
  apiHeaders: Record<string, string>;
  /** Carries the bare access token to the API, in place of `Authorization: Bearer`. */
  tokenHeader?: string;
  /** On git's routes the token goes as this user's password, since git hosts take only Basic. */
  gitUser?: string;
  /** Where the proxy may reach git's routes, and no others. */
  gitOrigin?: string;
  /** Within `apiOrigins`. It answers a GET with 401 only if the access token is dead. */
  verifyUrl?: string;
  /** Grants from the device flow are asked for and refreshed without the client's secret or key. */
  publicDeviceClient: boolean;
  /** Whether a refresh token is accepted without any client credentials. */
  refreshesWithoutClient: boolean;
  /** How long to use a dynamic client whose registration names no expiry. Unset: until it is refused. */
  registrationSeconds?: { withSecret: number; withoutSecret: number };
}

export const PROVIDER_DEFAULTS = {
  scopes: [],
  requiredScopes: [],
  scopeSeparator: ' ',
  scopeParam: 'scope',
  scopeOnRefresh: false,
  params: {},
  pkce: true,
  authorizeParams: {},
  tokenParams: {},
  tokenRequestFormat: 'form',
  defaultLifetimeSeconds: 3600,
  deadGrantErrors: ['invalid_grant'],
  suspendedErrors: [],
  clientErrors: ['invalid_client', 'unauthorized_client'],
  metadataFields: [],
  callbackFields: [],
  originFields: [],
  apiPrefixes: [],
  refusedPaths: [],
  apiHeaders: {},
  clientCredentials: true,
  oneApplicationScopeSet: false,
  revokeOnDisconnect: true,
  revocationRequest: 'rfc7009',
  publicDeviceClient: false,
  refreshesWithoutClient: false,
} satisfies Partial<ProviderDefinition>;
