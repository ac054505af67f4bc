import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { requireOscService, requireScope } from '../../../callers/limits.js';
import type { StoredToken } from '../../../grants/connections/stored-token.js';
import { parseJson } from '../../../server/http/json.js';
import { ServiceTokensService } from '../../../tokens/osc/service-tokens.service.js';
import { TokensService } from '../../../tokens/tokens.service.js';
import type { ProxyCall } from '../../proxy-call.js';
import { isRead } from '../../target.js';
import type { HeaderMap } from '../../transport/headers.js';
import { AccessTokens } from '../access-tokens.js';
import type { Credential, Route, Upstream } from '../upstream.js';
import { refusePlatformRoutes, refuseServiceRoutes } from './credential-routes.js';
import { type Found, platformOperation, serviceOperation } from './operations.js';
import { ownLoginOf } from './own-login.js';
import { wholeBody } from './whole-body.js';
import { isOscHost, isPlatformHost, NOT_THE_WORKSPACES, WorkspaceHosts } from './workspace-hosts.js';

/** OSC's platform gets the PAT. A service's API and its instances get that service's token, and never the PAT. */
@Injectable()
export class OscUpstream implements Upstream {
  private readonly standIn?: string;

  constructor(
    private readonly accessTokens: AccessTokens,
    private readonly serviceTokens: ServiceTokensService,
    private readonly hosts: WorkspaceHosts,
    private readonly tokens: TokensService,
    { osc }: Settings,
  ) {
    this.standIn = osc.platformUrl && new URL(osc.platformUrl).origin;
  }

  async routeOf(call: ProxyCall, connection: () => Promise<StoredToken>): Promise<Route> {
    const { target } = call;
    const { host } = target;

    const common = { origin: `https://${host}`, standIn: this.standIn, servesHost: isOscHost };
    if (isPlatformHost(host)) {
      const found = platformOperation(target);
      const present = (pat: string): HeaderMap => ({
        ...this.standInHeaders(host),
        'x-pat-jwt': `Bearer ${pat}`,
      });
      const changesSubscriptions = found.operation.name.startsWith('subscription.') && !isRead(target);
      return {
        ...common,
        ...(await this.withBody(call, found)),
        managesOsc: true,
        credentialFor: (grant) => this.accessTokens.credential(grant, present),
        afterwards: changesSubscriptions ? (grant) => this.hosts.forget(grant) : undefined,
      };
    }
    if (!isOscHost(host)) throw NOT_THE_WORKSPACES;
    refusePlatformRoutes(target);

    const owner = await this.hosts.ownerOf(call, await connection());
    const { serviceId } = owner.service;
    refuseServiceRoutes(call.request.caller, serviceId, target);
    const isApi = owner.instance === undefined;
    const login = isApi ? undefined : ownLoginOf(call.request);
    const present = (token: string): HeaderMap => ({
      ...this.standInHeaders(host),
      'x-jwt': `Bearer ${token}`,
      authorization: login ?? `Bearer ${token}`,
    });
    return {
      ...common,
      ...(await this.withBody(call, serviceOperation(target, owner))),
      managesOsc: isApi,
      hostNamesOwner: !isApi,
      credentialFor: (grant) => this.serviceCredential(grant, serviceId, present),
      afterwards: isApi && !isRead(target) ? (grant) => this.hosts.forget(grant, serviceId) : undefined,
    };
  }

  private async withBody(
    call: ProxyCall,
    { operation, body }: Found,
  ): Promise<Pick<Route, 'operation' | 'json' | 'rewriteReply'>> {
    if (!body) return { operation };
    // So that a caller who may not use the route hears that, and not what is wrong with its body.
    if (operation.scope) requireScope(call.request.caller, operation.scope);
    const hadArrived = call.upload.bytes !== undefined;
    const bytes = await wholeBody(call);
    // A slow body must not carry a call past a disconnect.
    if (!hadArrived && call.grant) await this.tokens.reread(call.grant);
    const reading = body(parseJson(bytes), operation);
    const { json, rewriteReply, serviceIds = [], unsentServiceIds = [], ...names } = reading;
    for (const serviceId of unsentServiceIds) requireOscService(call.request.caller, serviceId);
    return {
      json,
      rewriteReply,
      operation: { ...operation, ...names, serviceIds: [...operation.serviceIds, ...serviceIds] },
    };
  }

  /** A new instance answers 401 for a while, so a token that has just replaced another is not replaced again. */
  private async serviceCredential(
    grant: StoredToken,
    serviceId: string,
    present: (token: string) => HeaderMap,
    rejectedHash?: string,
  ): Promise<Credential> {
    const { token, hash, tokenId, expiresAt } = await this.serviceTokens.held(grant, serviceId, rejectedHash);
    return {
      headers: present(token),
      tokenId,
      lifetimeSeconds: (expiresAt - Date.now()) / 1000,
      serviceId,
      replace: () => this.serviceCredential(grant, serviceId, present, hash),
    };
  }

  /** The sandbox has one origin for all of OSC's hosts, and has to be told which is meant. */
  private standInHeaders(host: string): HeaderMap | undefined {
    return this.standIn ? { 'x-sandbox-host': host } : undefined;
  }
}
