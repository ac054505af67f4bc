import { credentialFrom } from './credential.js';
import { BrokerError } from './errors.js';
import type { OscContext } from './osc-context.js';
import { OscContexts } from './osc-contexts.js';
import { checkUserId, segment, userPath } from './paths.js';
import type { ProxiedOscContext } from './proxy/proxied-context.js';
import { createProxyFetch } from './proxy/proxy-fetch.js';
import { type BrokerOptions, readSettings } from './settings.js';
import {
  type Connect,
  type ConnectOptions,
  createConnect,
  createSignIn,
  type IncomingRequest,
  type SignIn,
  ticketIn,
} from './sign-in.js';
import { TokenCache } from './token-cache.js';
import { type ApplicationTokenOptions, type ServiceTokenOptions, TokenSource } from './token-source.js';
import type { ApplicationToken, ServiceToken, Token } from './tokens.js';
import { Transport } from './transport.js';
import type * as Api from './types.js';
import { UserFetch } from './user-fetch.js';
import { mintUserKey, type UserKey } from './user-keys.js';
import { type WebSocketRequest, webSocketRequest } from './websocket.js';

async function all<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const found: Item[] = [];
  for await (const item of items) found.push(item);
  return found;
}

/** One for the whole application. Calls to the broker fail with a BrokerError. */
export class BrokerClient {
  readonly #transport: Transport;
  readonly #tokens: TokenSource;
  readonly #userFetch: UserFetch;
  readonly #contexts: OscContexts;
  readonly #publicUrl: string;

  constructor(options: BrokerOptions) {
    const settings = readSettings(options);
    const credential = credentialFrom(options, settings.timeoutMs);
    this.#publicUrl = settings.publicUrl;
    this.#transport = new Transport(settings, credential);
    this.#tokens = new TokenSource(this.#transport, new TokenCache(settings.cacheSeconds, credential));
    this.#contexts = new OscContexts(this.#transport, this.#tokens, settings.oscEnvironment);
    this.#userFetch = new UserFetch(
      this.#tokens,
      (call) => this.listProviders(call),
      settings.oscEnvironment,
      credential.mayBeBoundToUser,
    );
  }

  /** Sign in with OSC, as a pair of calls: `begin` sends the browser off, and `finish` tells who came back. */
  signIn({ returnTo }: { returnTo: string }): SignIn {
    return createSignIn(this, returnTo);
  }

  /** Connects one of your own users who is in a browser now. Safer than a bare link, which anyone can open. */
  connect(options: ConnectOptions): Connect {
    return createConnect(this, options);
  }

  /** For an application that keeps the nonce itself, or needs no ticket. */
  signInUrl({ returnTo, nonce }: { returnTo?: string; nonce?: string } = {}): string {
    const url = new URL(`${this.#publicUrl}/auth/signin`);
    if (returnTo !== undefined) url.searchParams.set('return_to', returnTo);
    if (nonce !== undefined) url.searchParams.set('nonce', nonce);
    return url.href;
  }

  /** Asks where browsers reach the broker. With `returnTo`, it throws if a sign-in could not return there. */
  async getPublicUrl({ returnTo }: { returnTo?: string } = {}): Promise<string> {
    const call = { path: '/v1/public-url', query: { returnTo } };
    const { publicUrl } = await this.#transport.send<{ publicUrl: string }>({ method: 'GET', ...call });
    if (URL.canParse(publicUrl)) return publicUrl;
    throw new BrokerError('unexpected_reply', 'The reply holds no address. Check url.');
  }

  /** Send the browser there, within two minutes, to end its session at the broker. */
  createSignOutLink({ userId, returnTo }: Api.NewSignOutLink): Promise<Api.ConnectLink> {
    const call = { path: '/v1/sign-out-links', body: { userId, returnTo }, repeatable: true };
    return this.#transport.send({ method: 'POST', ...call });
  }

  async createConnectLink(link: Api.NewConnectLink): Promise<Api.ConnectLink> {
    const { userId, provider, returnTo, scopes, params, nonce } = link;
    checkUserId(userId);
    const body = { userId, provider, returnTo, scopes, params, nonce };
    return this.#transport.send({ method: 'POST', path: '/v1/connect-links', body });
  }

  /** Call at a link's `returnTo`. `userId` is who is logged in in that browser: never take it from the URL. */
  async finishConnect(request: Pick<IncomingRequest, 'url'>, userId: string): Promise<Api.Connection> {
    checkUserId(userId);
    return this.redeemTicket({ ticket: ticketIn(request), userId });
  }

  async redeemTicket(redemption: Api.Redemption): Promise<Api.Connection> {
    const call = { path: '/v1/tickets/redeem', body: redemption, repeatableAfter: 'provider_unavailable' };
    const connection = await this.#transport.send<Api.Connection>({ method: 'POST', ...call });
    this.#tokens.forget(connection.userId);
    return connection;
  }

  async startDeviceFlow({ userId, provider, scopes, params }: Api.NewDeviceFlow): Promise<Api.DeviceFlow> {
    checkUserId(userId);
    return this.#transport.send({
      method: 'POST',
      path: '/v1/device-flows',
      body: { userId, provider, scopes, params },
    });
  }

  async getDeviceFlow(id: string, { signal }: Api.CallOptions = {}): Promise<Api.DeviceFlowState> {
    return this.#transport.send({ method: 'GET', path: `/v1/device-flows/${segment('id', id)}`, signal });
  }

  /**
   * A standard `fetch` that calls the provider's API as the user. The broker adds the token, so this process never
   * holds it. The API's errors are responses, and the broker's are thrown. Nothing is retried or timed out here.
   */
  proxy(userId: string, options: Api.ProxyOptions = {}): typeof fetch {
    return createProxyFetch(this.#transport, userId, options);
  }

  /** The address and headers with which a library such as `ws` opens `url` as the user. Ask anew for each connection. */
  webSocketRequest(
    userId: string,
    url: string | URL,
    options: Api.ConnectionOptions = {},
  ): Promise<WebSocketRequest> {
    return webSocketRequest(this.#transport, userId, url, options);
  }

  /** A short-lived key that acts for this user alone, to hand to one job, agent or sandbox. */
  createUserKey(userId: string, options: Api.NewUserKey): Promise<UserKey> {
    return mintUserKey(this.#transport, userId, options);
  }

  /** The user's live keys that this service minted, or all of them with `access:manage`. */
  listUserKeys(userId: string, { signal }: Api.CallOptions = {}): Promise<Api.LiveUserKey[]> {
    return all(this.#transport.list<Api.LiveUserKey>({ path: userPath(userId, '/keys'), signal }));
  }

  async revokeUserKey(userId: string, id: string, { signal }: Api.CallOptions = {}): Promise<void> {
    await this.#transport.send({
      method: 'DELETE',
      path: userPath(userId, `/keys/${segment('id', id)}`),
      signal,
    });
  }

  /** Opens the user's page at the broker, once. Send only that user's browser there. */
  async createPageLink(userId: string, { returnTo, signal }: Api.NewPageLink = {}): Promise<Api.ConnectLink> {
    const call = { path: userPath(userId, '/page-links'), body: { returnTo }, signal, repeatable: true };
    return this.#transport.send({ method: 'POST', ...call });
  }

  async stopService(userId: string, service: string, { signal }: Api.CallOptions = {}): Promise<void> {
    const path = userPath(userId, `/stops/${segment('service', service)}`);
    await this.#transport.send({ method: 'PUT', path, signal, repeatable: true });
    this.#tokens.forget(userId);
  }

  async resumeService(userId: string, service: string, { signal }: Api.CallOptions = {}): Promise<void> {
    const path = userPath(userId, `/stops/${segment('service', service)}`);
    await this.#transport.send({ method: 'DELETE', path, signal });
  }

  listStops(userId: string, { signal }: Api.CallOptions = {}): Promise<Api.Stop[]> {
    return all(this.#transport.list<Api.Stop>({ path: userPath(userId, '/stops'), signal }));
  }

  /** The user's pending ones: all of them with `access:manage`, and otherwise this service's or this job's own. */
  async listApprovals(userId: string, options: Api.ConnectionOptions = {}): Promise<Api.Approval[]> {
    const { provider, workspace, signal } = options;
    const call = { path: userPath(userId, '/approvals'), query: { provider, workspace }, signal };
    return all(this.#transport.list<Api.Approval>(call));
  }

  /** For a user who has decided in your own interface. It takes `access:manage`. */
  async decideApproval(
    userId: string,
    id: string,
    decision: 'approve' | 'deny',
    { signal }: Api.CallOptions = {},
  ): Promise<Api.Approval> {
    const path = userPath(userId, `/approvals/${segment('id', id)}`);
    return this.#transport.send({ method: 'POST', path, body: { decision }, signal });
  }

  /** What this service did as the user, or with `activity:read` every service. Newest first, a page at a time. */
  async *activity(userId: string, filter: Api.ActivityFilter = {}): AsyncGenerator<Api.Activity, void> {
    const { provider, workspace, service, changes, signal } = filter;
    // An invalid Date becomes a text that the broker refuses, and not a filter that is left out.
    const [since, until] = [filter.since, filter.until].map((time) =>
      time instanceof Date ? String(time.toJSON()) : time,
    );
    const query = { provider, workspace, service, since, until, changes: changes?.toString() };
    yield* this.#transport.list<Api.Activity>({ path: userPath(userId, '/activity'), query, signal });
  }

  getToken(userId: string, options: Api.TokenOptions = {}): Promise<Token> {
    return this.#tokens.get(userId, options);
  }

  /** A token other than the one that the provider just rejected. */
  refreshToken(rejected: ApplicationToken, options?: Api.CallOptions): Promise<ApplicationToken>;
  refreshToken(rejected: Token, options?: Api.CallOptions): Promise<Token>;
  refreshToken(
    rejected: Token | ApplicationToken,
    options: Api.CallOptions = {},
  ): Promise<Token | ApplicationToken> {
    return 'requestedScopes' in rejected
      ? this.#tokens.otherForApplication(rejected, options)
      : this.#tokens.otherThan(rejected, options);
  }

  /** Subscribes the workspace to the service, if it is not yet. */
  getServiceToken(
    userId: string,
    serviceId: string,
    options: ServiceTokenOptions = {},
  ): Promise<ServiceToken> {
    return this.#tokens.forService(userId, serviceId, options);
  }

  getApplicationToken(provider: string, options: ApplicationTokenOptions = {}): Promise<ApplicationToken> {
    return this.#tokens.forApplication(provider, options);
  }

  async listInstances(
    userId: string,
    serviceId: string,
    options: Api.WorkspaceOptions = {},
  ): Promise<Api.Instance[]> {
    const path = userPath(userId, `/instances/${segment('serviceId', serviceId)}`);
    const call = { path, query: { workspace: options.workspace }, signal: options.signal };
    return (await this.#transport.send<{ items: Api.Instance[] }>({ method: 'GET', ...call })).items;
  }

  /**
   * `fetch` as the user, to the provider's own hosts only. On 401 it gets a new token and tries once more. It
   * follows no redirect, and gives up after 30 seconds unless there is a `signal`.
   */
  fetch(userId: string, url: string | URL, options: Api.FetchOptions = {}): Promise<Response> {
    return this.#userFetch.fetch(userId, url, options);
  }

  /** A `Context` for `@osaas/client-core` whose calls go through the broker, and which holds no token. */
  oscContext(userId: string, options: Api.OscContextOptions & { proxy: true }): Promise<ProxiedOscContext>;
  /** A `Context` for `@osaas/client-core` that holds a PAT, and outlives any one of them. */
  oscContext(userId: string, options?: Api.OscContextOptions & { proxy?: false }): Promise<OscContext>;
  oscContext(userId: string, options: Api.OscContextOptions): Promise<OscContext | ProxiedOscContext>;
  oscContext(userId: string, options: Api.OscContextOptions = {}): Promise<OscContext | ProxiedOscContext> {
    return options.proxy ? this.#contexts.proxied(userId, options) : this.#contexts.withPat(userId, options);
  }

  listConnections(
    userId: string,
    filter: Omit<Api.ConnectionFilter, 'userId'> = {},
  ): Promise<Api.Connection[]> {
    // A missing id must be refused, not taken to mean everyone.
    return all(this.connections({ ...filter, userId: userId ?? '' }));
  }

  /** Everyone's connections, fetched a page at a time. */
  async *connections({ userId, provider, status, signal }: Api.ConnectionFilter = {}): AsyncGenerator<
    Api.Connection,
    void
  > {
    const path = userId === undefined ? '/v1/connections' : userPath(userId, '/connections');
    yield* this.#transport.list<Api.Connection>({ path, query: { provider, status }, signal });
  }

  /** Hands over a grant that the application already holds. */
  async importConnection(userId: string, grant: Api.Grant): Promise<Api.Connection> {
    const { provider = 'osc', refreshToken, accessToken, expiresAt, workspace, params, metadata } = grant;
    const connection = await this.#transport.send<Api.Connection>({
      method: 'PUT',
      path: userPath(userId, `/connections/${segment('provider', provider)}`),
      body: { refreshToken, accessToken, expiresAt, workspace, params, metadata },
      secrets: [refreshToken, accessToken],
    });
    this.#tokens.forget(userId);
    return connection;
  }

  async disconnect(
    userId: string,
    { provider = 'osc', workspace, signal }: Api.ConnectionOptions = {},
  ): Promise<void> {
    const path = userPath(userId, `/connections/${segment('provider', provider)}`);
    await this.#transport.send({ method: 'DELETE', path, query: { workspace }, signal });
    this.#tokens.forget(userId);
    if (provider === 'osc') this.#contexts.end(userId, workspace);
  }

  /** Erases the user's connections, sessions and flows, and their id from the audit log. */
  async eraseUser(userId: string, { signal }: Api.CallOptions = {}): Promise<void> {
    await this.#transport.send({ method: 'DELETE', path: userPath(userId), signal });
    this.#tokens.forget(userId);
    this.#contexts.end(userId);
  }

  listProviders({ signal }: Api.CallOptions = {}): Promise<Api.ProviderInfo[]> {
    return all(this.#transport.list<Api.ProviderInfo>({ path: '/v1/providers', signal }));
  }
}
