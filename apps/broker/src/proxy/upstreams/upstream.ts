// What differs between providers: where a call may go, what it does there, and what it carries.
import type { OscOperation } from '../../callers/osc-operations.js';
import type { Scope } from '../../callers/permissions/permissions.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import type { ProxyCall } from '../proxy-call.js';
import type { HeaderMap } from '../transport/headers.js';

export interface Credential {
  /** These replace the caller's. */
  headers: HeaderMap;
  /** The user's own token, if it is in those headers. */
  accessToken?: string;
  /** The rest is for the audit log. */
  tokenId: string;
  lifetimeSeconds: number | null;
  serviceId?: string;
  /** Another, since upstream answered 401 to this one. Rejects if none can be had just now. */
  replace(): Promise<Credential>;
}

/** What a call to OSC does. Limits speak of this, and never parse a path again. */
export interface Operation {
  name: OscOperation;
  /** What else it does, or cannot be told from. A limit asks `effects.ts`, which knows of more. */
  also?: readonly OscOperation[];
  /** The route does not say whether its instance is a job. */
  ofEitherKind?: boolean;
  /** How many it asks for, if it scales. */
  replicas?: number;
  /** The services that it touches. */
  serviceIds: readonly string[];
  /** It touches what belongs to no one service, such as an app, whose code may be given a PAT. */
  beyondServices?: boolean;
  /** The instance, job, secret, app or page that its host, path or body names, as OSC will read it. */
  instance?: string;
  /** All of them, if it names several: a batch of secrets, or an update with another name. */
  instances?: readonly string[];
  /** Set if the reply lists things of which a caller may be allowed only some. */
  list?: ListShape;
  /** Needed beside `proxy`. */
  scope?: Scope;
}

export interface ListShape {
  /** The reply's field that holds the list, unless the reply is the list. */
  within?: string;
  /** An entry's field with the name of its instance, job or secret. Its service is the call's, or its `serviceId`. */
  nameField?: string;
}

export interface Route {
  origin: string;
  /** The host is one workspace's or account's, so a span shows only its domain. */
  hostNamesOwner?: boolean;
  /** Takes the call in place of `origin`. */
  standIn?: string;
  operation?: Operation;
  /** OSC itself answers, and not an instance: it stores what is sent, and its reply may hold its tokens. */
  managesOsc?: boolean;
  /** JSON that is sent in place of the caller's body. */
  json?: object;
  /** For a successful reply that the caller must not see as it is. It is given undefined for one that is no JSON. */
  rewriteReply?: (reply: unknown) => object;
  credentialFor(grant: StoredToken): Credential | Promise<Credential>;
  /** Whether the proxy calls this host for the provider at all. */
  servesHost(host: string): boolean;
  /** Called when upstream has answered or failed, before the caller hears of it. */
  afterwards?: (grant: StoredToken) => void;
}

export interface Upstream {
  /** Refuses a call that may not be made. Reads the connection only if the answer depends on it. */
  routeOf(call: ProxyCall, connection: () => Promise<StoredToken>): Route | Promise<Route>;
}
