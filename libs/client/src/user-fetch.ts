import { isOscPlatform, matchesOrigin } from './destinations.js';
import { BrokerError } from './errors.js';
import { isStream } from './proxy/outgoing.js';
import type { TokenSource } from './token-source.js';
import type { Token } from './tokens.js';
import type { CallOptions, FetchOptions, ProviderInfo } from './types.js';

const DEFAULT_TIMEOUT_MS = 30_000;
const PROVIDERS_KEPT_MS = 60_000;

type ListProviders = (options: CallOptions) => Promise<ProviderInfo[]>;

/** Calls a provider's API as a user. */
export class UserFetch {
  private known?: { providers: ProviderInfo[]; staleAt: number };

  constructor(
    private readonly tokens: TokenSource,
    private readonly listProviders: ListProviders,
    private readonly oscEnvironment: string,
    private readonly mayBeBoundToUser: boolean,
  ) {}

  async fetch(userId: string, target: string | URL, options: FetchOptions): Promise<Response> {
    const { provider = 'osc', workspace, signal, ...init } = options;
    // A copy, so that what is checked is what is called.
    const url = new URL(target);
    // A caller bound to one user may not list the providers, and learns the origins with the token, as anyone does
    // where they differ by account.
    const checksFirst =
      provider === 'osc' ||
      (!this.mayBeBoundToUser && !(await this.listed(provider, { signal })).originsPerAccount);
    if (checksFirst) await this.requireAllowed(url, provider, { signal });
    const token = await this.tokens.get(userId, { provider, workspace, signal });
    if (!checksFirst || token.apiOrigins)
      await this.requireAllowed(url, provider, { signal }, token.apiOrigins);

    const send = ({ accessToken, tokenHeader }: Token): Promise<Response> => {
      const headers = new Headers(init.headers);
      if (tokenHeader) headers.set(tokenHeader, accessToken);
      else headers.set(provider === 'osc' ? 'x-pat-jwt' : 'authorization', `Bearer ${accessToken}`);
      const limit = signal ?? AbortSignal.timeout(DEFAULT_TIMEOUT_MS);
      // `fetch` would carry any header but `Authorization` along to wherever a redirect leads.
      return fetch(url, { ...init, headers, signal: limit, redirect: 'manual' });
    };

    const response = await send(token);
    if (response.status !== 401) return response;
    if (isStream(init.body)) {
      // The body is spent, but the caller's own next attempt should get a new token.
      await this.tokens.otherThan(token, { signal }).catch(() => undefined);
      return response;
    }
    await response.body?.cancel().catch(() => undefined);
    const next = await this.tokens.otherThan(token, { signal });
    // The user may have connected another account meanwhile, at another host.
    await this.requireAllowed(url, provider, { signal }, next.apiOrigins);
    return send(next);
  }

  private async requireAllowed(
    url: URL,
    provider: string,
    options: CallOptions,
    stated?: string[],
  ): Promise<void> {
    const origins =
      provider === 'osc' ? undefined : (stated ?? (await this.listed(provider, options)).apiOrigins);
    const allowed =
      origins?.some((origin) => matchesOrigin(url, origin)) ?? isOscPlatform(url, this.oscEnvironment);
    if (allowed) return;
    const places = origins?.join(', ') ?? `https://*.svc.${this.oscEnvironment}.osaas.io`;
    const advice = places ? `They go only to ${places}.` : "Set the provider's apiOrigins in the broker.";
    throw new BrokerError(
      'host_not_allowed',
      `Tokens of ${provider} are not sent to ${url.origin}. ${advice}`,
    );
  }

  private async listed(provider: string, options: CallOptions): Promise<ProviderInfo> {
    if (!this.known || this.known.staleAt < performance.now()) {
      this.known = {
        providers: await this.listProviders(options),
        staleAt: performance.now() + PROVIDERS_KEPT_MS,
      };
    }
    const found = this.known.providers.find(({ name }) => name === provider);
    if (found) return found;
    throw new BrokerError(
      'unknown_provider',
      `The broker offers this API key no provider named ${provider}.`,
    );
  }
}
