import { hasOriginsPerAccount, type Provider, tokenHeaders } from '#providers';
import { HostPattern } from '../../callers/proxy-rules.js';
import { type ApiPlaces, placesOf } from '../../grants/connections/api-places.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { originFor } from '../../grants/providers/api-destinations.js';
import type { ProxyCall } from '../proxy-call.js';
import type { AccessTokens } from './access-tokens.js';
import type { Route, Upstream } from './upstream.js';

/** The APIs of a provider from the providers file. */
export class OAuthApi implements Upstream {
  /** Undefined if each account has hosts of its own. */
  private readonly commonPlaces?: ApiPlaces;

  constructor(
    private readonly provider: Provider,
    private readonly accessTokens: AccessTokens,
  ) {
    const { definition } = provider;
    if (!hasOriginsPerAccount(definition)) this.commonPlaces = { provider, origins: definition.apiOrigins };
  }

  async routeOf({ target }: ProxyCall, connection: () => Promise<StoredToken>): Promise<Route> {
    const places = this.commonPlaces ?? placesOf(this.provider, await connection());
    const { provider, origins } = places;
    const endpoints = await provider.metadata.get().catch((error: unknown) => {
      // A host that is not the provider's is refused even while discovery fails.
      originFor(target, places, provider.metadata.peek());
      throw error;
    });
    const origin = originFor(target, places, endpoints);
    return {
      origin,
      hostNamesOwner: !this.provider.definition.apiOrigins.includes(origin),
      servesHost: (host) =>
        origins.some((each) => new HostPattern(URL.parse(each)?.host ?? '').matches(host)),
      credentialFor: (grant) => {
        // Throws for a grant from when the provider had a host per account.
        if (this.commonPlaces) placesOf(provider, grant);
        return this.accessTokens.credential(grant, (token) => tokenHeaders(provider.definition, token));
      },
    };
  }
}
