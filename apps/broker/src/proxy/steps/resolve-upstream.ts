import { Injectable } from '@nestjs/common';
import { OSC } from '#providers';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { UNKNOWN_PROVIDER } from '../../server/http/problem.js';
import type { ProxyCall } from '../proxy-call.js';
import { AccessTokens } from '../upstreams/access-tokens.js';
import { OAuthApi } from '../upstreams/oauth-api.js';
import { OscUpstream } from '../upstreams/osc/osc-upstream.js';
import type { Upstream } from '../upstreams/upstream.js';
import { LoadConnection } from './load-connection.js';

/** Finds where the call goes and, at OSC, which operation it is. */
@Injectable()
export class ResolveUpstream {
  private readonly upstreams: Map<string, Upstream>;

  constructor(
    private readonly connections: LoadConnection,
    providers: ProviderRegistry,
    accessTokens: AccessTokens,
    osc: OscUpstream,
  ) {
    this.upstreams = new Map(
      providers.all.map((each) => [each.name, each.name === OSC ? osc : new OAuthApi(each, accessTokens)]),
    );
  }

  run(call: ProxyCall): Promise<void> | void {
    const upstream = this.upstreams.get(call.request.connection.provider);
    if (!upstream) throw UNKNOWN_PROVIDER;
    const route = upstream.routeOf(call, () => this.connections.load(call));
    if (route instanceof Promise) return route.then((found) => void (call.route = found));
    call.route = route;
  }
}
