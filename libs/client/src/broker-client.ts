import { BrokerError } from './errors.js';
import { createOscContext, loadContextClass, type OscContext } from './osc-context.js';
import { checkUserId, segment, userPath } from './paths.js';
import { type BrokerOptions, readSettings } from './settings.js';
import { createSignIn, type IncomingRequest, type SignIn, ticketIn } from './sign-in.js';
import { TokenKeeper } from './token-keeper.js';
import { type ServiceTokenOptions, TokenSource } from './token-source.js';
import { ApplicationToken, type ServiceToken, type Token } from './tokens.js';
import { Transport } from './transport.js';
import type * as Api from './types.js';
import { UserFetch } from './user-fetch.js';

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
  readonly #keepers = new Set<TokenKeeper>();
  readonly #publicUrl: string;
  readonly #oscEnvironment: string;

  constructor(options: BrokerOptions) {
    const settings = readSettings(options);
    this.#publicUrl = settings.publicUrl;
    this.#oscEnvironment = settings.oscEnvironment;
    this.#transport = new Transport(settings);
    this.#tokens = new TokenSource(this.#transport, settings.cacheSeconds);
    this.#userFetch = new UserFetch(
      this.#tokens,
      (call) => this.listProviders(call),
      settings.oscEnvironment,
    );
  }

  /** Sign in with OSC, as a pair of calls: `begin` sends the browser off, and `finish` tells who came back. */
  signIn({ returnTo }: { returnTo: string }): SignIn {
    return createSignIn(this, returnTo);
  }

  /** For an application that keeps the nonce itself, or needs no ticket. */
  signInUrl({ returnTo, nonce }: { returnTo?: string; nonce?: string } = {}): string {
    const url = new URL(`${this.#publicUrl}/auth/signin`);
    if (returnTo !== undefined) url.searchParams.set('return_to', returnTo);
    if (nonce !== undefined) url.searchParams.set('nonce', nonce);
    return url.href;
  }

  async createConnectLink({
    userId,
    provider,
    returnTo,
    scopes,
  }: Api.NewConnectLink): Promise<Api.ConnectLink> {
    checkUserId(userId);
    const body = { userId, provider, returnTo, scopes };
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

  async startDeviceFlow({ userId, provider, scopes }: Api.NewDeviceFlow): Promise<Api.DeviceFlow> {
    checkUserId(userId);
    return this.#transport.send({
      method: 'POST',
      path: '/v1/device-flows',
      body: { userId, provider, scopes },
    });
  }

  async getDeviceFlow(id: string, { signal }: Api.CallOptions = {}): Promise<Api.DeviceFlowState> {
    return this.#transport.send({ method: 'GET', path: `/v1/device-flows/${segment('id', id)}`, signal });
  }

  getToken(userId: string, options: Api.TokenOptions = {}): Promise<Token> {
    return this.#tokens.get(userId, options);
  }

  /** A token other than the one that the provider just rejected. */
  refreshToken(rejected: Token, options: Api.CallOptions = {}): Promise<Token> {
    return this.#tokens.otherThan(rejected, options);
  }

  /** Subscribes the workspace to the service, if it is not yet. */
  getServiceToken(
    userId: string,
    serviceId: string,
    options: ServiceTokenOptions = {},
  ): Promise<ServiceToken> {
    return this.#tokens.forService(userId, serviceId, options);
  }

  async getApplicationToken(
    provider: string,
    options: { scopes?: string[] } & Api.CallOptions = {},
  ): Promise<ApplicationToken> {
    const path = `/v1/providers/${segment('provider', provider)}/token`;
    const query = { scopes: options.scopes?.join(' ') || undefined };
    return new ApplicationToken(
      await this.#transport.send({ method: 'GET', path, query, signal: options.signal }),
    );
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

  /** A `Context` for `@osaas/client-core` that outlives any one PAT. */
  async oscContext(userId: string, { workspace, signal }: Api.WorkspaceOptions = {}): Promise<OscContext> {
    const Context = await loadContextClass();
    const first = await this.#tokens.uncached(userId, { workspace, signal });
    const keeper: TokenKeeper = new TokenKeeper(first, this.#tokens, () => this.#keepers.delete(keeper));
    this.#keepers.add(keeper);
    return createOscContext(Context, keeper, this.#oscEnvironment);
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
    const { provider = 'osc', refreshToken, accessToken, expiresAt, workspace } = grant;
    const connection = await this.#transport.send<Api.Connection>({
      method: 'PUT',
      path: userPath(userId, `/connections/${segment('provider', provider)}`),
      body: { refreshToken, accessToken, expiresAt, workspace },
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
    if (provider === 'osc') this.#endContexts(userId, workspace);
  }

  /** Erases the user's connections, sessions and flows, and their id from the audit log. */
  async eraseUser(userId: string, { signal }: Api.CallOptions = {}): Promise<void> {
    await this.#transport.send({ method: 'DELETE', path: userPath(userId), signal });
    this.#tokens.forget(userId);
    this.#endContexts(userId);
  }

  listProviders({ signal }: Api.CallOptions = {}): Promise<Api.ProviderInfo[]> {
    return all(this.#transport.list<Api.ProviderInfo>({ path: '/v1/providers', signal }));
  }

  #endContexts(userId: string, workspace?: string | null): void {
    for (const keeper of this.#keepers) {
      if (keeper.userId !== userId || (workspace && keeper.workspace !== workspace)) continue;
      keeper.end(new BrokerError('not_connected', 'This user was disconnected.'));
    }
  }
}
