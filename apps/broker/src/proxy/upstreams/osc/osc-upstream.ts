import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import type { StoredToken } from '../../../grants/connections/stored-token.js';
import { ServiceTokensService } from '../../../tokens/osc/service-tokens.service.js';
import type { ProxyCall } from '../../proxy-call.js';
import { isRead } from '../../target.js';
import type { HeaderMap } from '../../transport/headers.js';
import { AccessTokens } from '../access-tokens.js';
import type { Credential, Route, Upstream } from '../upstream.js';
import { platformOperation, refuseWhatYieldsCredentials, serviceOperation } from './operations.js';
import { isOscHost, isPlatformHost, NOT_THE_WORKSPACES, WorkspaceHosts } from './workspace-hosts.js';

/** OSC's platform gets the PAT. A service's API and its instances get that service's token, and never the PAT. */
@Injectable()
export class OscUpstream implements Upstream {
  private readonly standIn?: string;

  constructor(
    private readonly accessTokens: AccessTokens,
    private readonly serviceTokens: ServiceTokensService,
    private readonly hosts: WorkspaceHosts,
    { osc }: Settings,
  ) {
    this.standIn = osc.platformUrl && new URL(osc.platformUrl).origin;
  }

  async routeOf(call: ProxyCall, connection: () => Promise<StoredToken>): Promise<Route> {
    const { target } = call;
    const { host } = target;
    refuseWhatYieldsCredentials(target);
    const common = { origin: `https://${host}`, standIn: this.standIn, servesHost: isOscHost };
    if (isPlatformHost(host)) {
      const found = await platformOperation(target, call.upload);
      const present = (pat: string): HeaderMap => ({
        ...this.standInHeaders(host),
        'x-pat-jwt': `Bearer ${pat}`,
      });
      const changesSubscriptions = found.operation.name.startsWith('subscription.') && !isRead(target);
      return {
        ...common,
        ...found,
        credentialFor: (grant) => this.accessTokens.credential(grant, present),
        afterwards: changesSubscriptions ? (grant) => this.hosts.forget(grant) : undefined,
      };
    }
    if (!isOscHost(host)) throw NOT_THE_WORKSPACES;

    const owner = await this.hosts.ownerOf(call, await connection());
    const { serviceId } = owner.service;
    const isApi = owner.instance === undefined;
    return {
      ...common,
      hostNamesOwner: !isApi,
      operation: serviceOperation(target, owner),
      credentialFor: (grant) => this.serviceCredential(grant, serviceId, host),
      afterwards: isApi && !isRead(target) ? (grant) => this.hosts.forget(grant, serviceId) : undefined,
    };
  }

  /** A new instance answers 401 for a while, so a token that has just replaced another is not replaced again. */
  private async serviceCredential(
    grant: StoredToken,
    serviceId: string,
    host: string,
    rejectedHash?: string,
  ): Promise<Credential> {
    const { token, hash, tokenId, expiresAt } = await this.serviceTokens.held(grant, serviceId, rejectedHash);
    return {
      headers: { ...this.standInHeaders(host), 'x-jwt': `Bearer ${token}`, authorization: `Bearer ${token}` },
      tokenId,
      lifetimeSeconds: (expiresAt - Date.now()) / 1000,
      serviceId,
      replace: () => this.serviceCredential(grant, serviceId, host, hash),
    };
  }

  /** The sandbox has one origin for all of OSC's hosts, and has to be told which is meant. */
  private standInHeaders(host: string): HeaderMap | undefined {
    return this.standIn ? { 'x-sandbox-host': host } : undefined;
  }
}
