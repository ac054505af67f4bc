import { gitHeaders, hasOriginsPerAccount, type Provider, tokenHeaders } from '#providers';
import { HostPattern } from '../../callers/proxy-rules.js';
import { type ApiPlaces, placesOf } from '../../grants/connections/api-places.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { isGitRoute, originFor } from '../../grants/providers/api-destinations.js';
import type { ProxyCall } from '../proxy-call.js';
import type { Target } from '../target.js';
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

  routeOf({ target }: ProxyCall, connection: () => Promise<StoredToken>): Route | Promise<Route> {
    if (this.commonPlaces) return this.routeAmong(this.commonPlaces, target);
    return connection().then((grant) => this.routeAmong(placesOf(this.provider, grant), target));
  }

  private routeAmong(places: ApiPlaces, target: Target): Route | Promise<Route> {
    const { provider, origins } = places;
    const endpoints = provider.metadata.loaded();
    if (!endpoints) {
      // A host that is not the provider's is refused without waiting for discovery.
      originFor(target, places, provider.metadata.peek());
      return provider.metadata.get().then(() => this.routeAmong(places, target));
    }
    const origin = originFor(target, places, endpoints);
    return {
      origin,
      hostNamesOwner: !this.provider.definition.apiOrigins.includes(origin),
      servesHost: (host) =>
        origins.some((each) => new HostPattern(URL.parse(each)?.host ?? '').matches(host)),
      credentialFor: (grant) => {
        // Throws for a grant from when the provider had a host per account.
        if (this.commonPlaces) placesOf(provider, grant);
        const { definition } = provider;
        const gitUser = definition.gitUser && isGitRoute(target) && definition.gitUser;
        return this.accessTokens.credential(grant, (token) =>
          gitUser ? gitHeaders(gitUser, token) : tokenHeaders(definition, token),
        );
      },
    };
  }
}
