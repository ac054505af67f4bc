export type ConnectionStatus = 'active' | 'suspended' | 'needs_reconnect';

export interface CallOptions {
  /** Ends the call, and any wait between its attempts. */
  signal?: AbortSignal | null;
}

export interface WorkspaceOptions extends CallOptions {
  /** Needed when the user has connected several. */
  workspace?: string | null;
}

export interface ConnectionOptions extends WorkspaceOptions {
  /** `osc` unless given. */
  provider?: string;
}

export interface TokenOptions extends ConnectionOptions {
  /** Seconds that the token must still live. */
  minValidity?: number;
}

/** For a key with `needsApproval`. Without these, such a call throws `approval_required` at once. */
export interface ApprovalOptions {
  /** Seconds that a call waits for the user's decision. It then goes on by itself, or throws. */
  waitForApproval?: number;
  /** Is given the link to show the user, once for each approval that a call asks for. */
  onApprovalRequired?: (approval: ApprovalLink) => unknown;
}

export type ProxyOptions = Omit<ConnectionOptions, 'signal'> & ApprovalOptions;

export interface OscContextOptions extends WorkspaceOptions, ApprovalOptions {
  /** Sends the SDK's calls through the broker, so that this process never holds a token. */
  proxy?: boolean;
}

export type FetchOptions = Omit<RequestInit, 'redirect'> & ConnectionOptions;

/** Times are ISO 8601, here and below. */
export interface Connection {
  userId: string;
  provider: string;
  workspace: string | null;
  status: ConnectionStatus;
  scopes: string[];
  expiresAt: string | null;
  /** False if the provider gave no refresh token: the connection then ends at `expiresAt`. */
  renewable?: boolean;
  params?: Record<string, string>;
  refreshedAt: string;
  createdAt: string;
  lastError: { code: string; detail: string; at: string } | null;
  /** Further fields of the provider's token reply. */
  metadata: Record<string, unknown> | null;
}

export interface ConnectionFilter extends CallOptions {
  userId?: string;
  provider?: string;
  status?: ConnectionStatus;
}

export interface NewConnectLink {
  userId: string;
  provider?: string;
  /** Without it, the last page shows the ticket. */
  returnTo?: string;
  scopes?: string[];
  /** A value for each of the provider's `params`, such as the account's subdomain. */
  params?: Record<string, string>;
  /** Binds the link to one browser. `connect` keeps it in a cookie for you. */
  nonce?: string;
}

export interface ConnectLink {
  url: string;
  expiresAt: string;
}

export interface NewSignOutLink {
  /** Whose session ends. A browser that is signed in at the broker as anyone else is asked first. */
  userId?: string;
  returnTo?: string;
}

export type Redemption =
  | { ticket: string; nonce: string; userId?: string }
  | { ticket: string; nonces: string[]; userId?: string }
  | { ticket: string; userId: string };

export interface Grant {
  params?: Record<string, string>;
  /** The provider's `callbackFields`, as your application kept them. */
  metadata?: Record<string, string>;
  /** From now on only the broker may use it. */
  /** Required, unless the provider takes an API key. That goes in `accessToken`. */
  refreshToken?: string;
  accessToken?: string;
  expiresAt?: string | Date;
  provider?: string;
  workspace?: string | null;
}

/** The further options are the service's own, and may hold secrets. */
export interface Instance {
  name: string;
  url?: string;
  [option: string]: unknown;
}

export interface ProviderInfo {
  name: string;
  displayName: string;
  redirectUri: string;
  scopes: string[];
  /** Where this provider's tokens may be sent. */
  apiOrigins: string[];
  /** A connection may have further origins, which its token lists. */
  originsPerAccount?: boolean;
  /** The names of the `params` that a new connection gives. */
  params?: string[];
  supports: Record<'authorizationCode' | 'deviceFlow' | 'clientCredentials' | 'revocation', boolean> & {
    apiKey?: boolean;
  };
}

export interface NewDeviceFlow {
  userId: string;
  provider: string;
  scopes?: string[];
  /** A value for each of the provider's `params`, such as the account's subdomain. */
  params?: Record<string, string>;
}

export interface DeviceFlow {
  id: string;
  userCode: string;
  verificationUri: string;
  verificationUriComplete: string | null;
  expiresAt: string;
}

export interface DeviceFlowState {
  status: 'pending' | 'completed' | 'denied' | 'expired' | 'failed';
  error: string | null;
}

export interface ActivityFilter extends CallOptions {
  provider?: string;
  workspace?: string;
  service?: string;
  since?: Date | string;
  until?: Date | string;
  /** True: only the writes that were let through. False: only reads and refusals. */
  changes?: boolean;
}

/** One write through the proxy, or `count` like reads or refusals. Its texts are a caller's, so escape them in a page. */
export interface Activity {
  id: string;
  at: string;
  userId: string;
  provider: string | null;
  workspace: string | null;
  service: string;
  job: { id: string; name: string | null } | null;
  method: string | null;
  host: string | null;
  path: string | null;
  operation: string | null;
  serviceId: string | null;
  instance: string | null;
  tool: string | null;
  /** Upstream's status, or else the broker's error code. Both are null while the outcome is unknown. */
  status: number | null;
  error: string | null;
  decidedBy: string | null;
  /** Such as "Created the instance acmestore (minio-minio)". */
  summary: string;
  count: number;
}

/** What an API key may do. */
export type Scope =
  | 'proxy'
  | 'proxy:secrets'
  | 'proxy:apps'
  | 'mcp'
  | 'tokens:read'
  | 'service-tokens:read'
  | 'connections:read'
  | 'connections:link'
  | 'connections:write'
  | 'access:manage'
  | 'activity:read'
  | 'metrics:read'
  | 'admin';

/** A method, then host and path, where `*` is one segment and `**` the rest: `GET api.github.com/user`. */
export type ProxyRule = `${'*' | 'GET' | 'HEAD' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'OPTIONS'} ${string}`;

/** Something that a call to OSC does, such as `instance.create`, or all of a kind: `instance.*`. */
export type OscOperation = `${string}.${string}`;

/** The scopes and limits of an API key, as `POST /v1/api-keys` takes them. A limit that is left out allows all. */
export interface KeyPermissions {
  scopes: Scope[];
  providers?: string[];
  oscServices?: string[];
  proxyRules?: ProxyRule[];
  /** Operations at OSC, such as `instance.delete`, and proxy rules. The user has to approve each such call. */
  needsApproval?: string[];
  /** Requests a second, on each replica. */
  rateLimit?: number;
  /** The application whose users it reaches: the default one unless given. */
  app?: string;
  /** With the scope `mcp`: the profiles of the MCP gateway that it may use. */
  mcpProfiles?: string[];
  /** With this or any of the next three, a key gets no tokens, and calls an instance only if this names `instance.call`. */
  oscOperations?: OscOperation[];
  /** Only the instances, jobs and secrets whose name starts with it. */
  instancePrefix?: string;
  /** In one workspace, with replicas and jobs. Needs `instancePrefix` and `oscServices`, which say what is counted. */
  maxInstances?: number;
  /** Nothing is created while the workspace has fewer of OSC's tokens. */
  minBalance?: number;
}

export type UserKeyScope = Exclude<
  Scope,
  'connections:link' | 'connections:write' | 'access:manage' | 'metrics:read' | 'admin'
>;

/** Never more than the minter has. A limit that is left out is the minter's, and an empty list is refused. */
export interface NewUserKey extends Omit<KeyPermissions, 'scopes' | 'rateLimit' | 'app'>, CallOptions {
  scopes: UserKeyScope[];
  /** Names the job. The user sees it. */
  name?: string;
  /** Seconds. 900 unless given, and a day at most. */
  expiresIn?: number;
  /** The only one that the key reaches, and its default. */
  workspace?: string | null;
}

type UserKeyLimits = Omit<KeyPermissions, 'scopes' | 'rateLimit' | 'app'>;

/** A user key that still works, without its secret. A limit that does not apply is null. */
export type LiveUserKey = { [Name in keyof UserKeyLimits]-?: UserKeyLimits[Name] | null } & {
  id: string;
  name: string | null;
  /** The name of the API key, or of the callers file's entry, that minted it. */
  service: string;
  scopes: UserKeyScope[];
  workspace: string | null;
  createdAt: string;
  expiresAt: string;
};

export interface Stop {
  service: string;
  createdAt: string;
}

export interface NewPageLink extends CallOptions {
  /** The page then links back to this address. */
  returnTo?: string;
}

export interface ApprovalLink {
  id: string;
  /** The page on which the user decides. */
  url: string;
  expiresAt: string;
}

export interface Approval extends ApprovalLink {
  status: 'pending' | 'approved' | 'denied';
  /** Who wants to do what, and where, in one sentence. */
  summary: string;
  userId: string;
  provider: string;
  workspace: string | null;
  service: string;
  job: { id: string; name: string | null } | null;
  /** These three are null outside OSC. */
  operation: string | null;
  serviceId: string | null;
  instance: string | null;
  /** Through the MCP gateway. The request's `body` then holds its arguments. */
  tool: string | null;
  /** With what looks secret masked. `body` is null if it is no text. */
  request: {
    method: string;
    url: string;
    contentType: string | null;
    body: string | null;
    bodyBytes: number;
  };
  createdAt: string;
}
