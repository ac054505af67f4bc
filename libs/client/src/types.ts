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

export type FetchOptions = Omit<RequestInit, 'redirect'> & ConnectionOptions;

/** Times are ISO 8601, here and below. */
export interface Connection {
  userId: string;
  provider: string;
  workspace: string | null;
  status: ConnectionStatus;
  scopes: string[];
  expiresAt: string | null;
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
}

export interface ConnectLink {
  url: string;
  expiresAt: string;
}

export type Redemption = { ticket: string; nonce: string } | { ticket: string; userId: string };

export interface Grant {
  /** From now on only the broker may use it. */
  refreshToken: string;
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
  supports: Record<'authorizationCode' | 'deviceFlow' | 'clientCredentials' | 'revocation', boolean>;
}

export interface NewDeviceFlow {
  userId: string;
  provider: string;
  scopes?: string[];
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
