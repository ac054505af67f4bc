import { Injectable } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { Settings } from '#config';
import { mayUseMcpProfile } from '../../../callers/caller.js';
import { CallerEntries, type CallerEntry } from '../../../callers/jwt/caller-entry.js';
import type { Profile } from './profiles.js';

export const METADATA_PATH = '.well-known/oauth-protected-resource';

/** Tells an MCP client at which issuer its user can sign in: RFC 9728. */
@Injectable()
export class SignInHints {
  constructor(
    private readonly entries: CallerEntries,
    private readonly settings: Settings,
  ) {}

  /** Undefined if only keys are let in. */
  metadata(profile: Profile, request: FastifyRequest): object | undefined {
    const entries = this.entriesFor(profile);
    if (entries.length === 0) return undefined;
    return {
      resource: `${this.baseUrl(request)}/mcp/${profile.name}`,
      resource_name: this.settings.brand.name,
      authorization_servers: [...new Set(entries.map(({ issuer }) => issuer))],
      bearer_methods_supported: ['header'],
      // Clients use the first issuer, and ask it for these.
      scopes_supported: entries[0]!.claims.scope?.[0]?.split(' '),
    };
  }

  challenge(profile: Profile, request: FastifyRequest): string {
    if (this.entriesFor(profile).length === 0) return 'Bearer';
    return `Bearer resource_metadata="${this.baseUrl(request)}/${METADATA_PATH}/mcp/${profile.name}"`;
  }

  private entriesFor({ name }: Profile): CallerEntry[] {
    return this.entries.all.filter(
      ({ userClaim, scopes, mcpProfiles = [] }) =>
        userClaim !== undefined && scopes.includes('mcp') && mayUseMcpProfile({ mcpProfiles }, name),
    );
  }

  /** A client refuses metadata of another address than it called, and the internal listener has no setting for its own. */
  private baseUrl({ socket, protocol, host }: FastifyRequest): string {
    const { internalPort, publicUrl } = this.settings;
    return (socket.localPort === internalPort && URL.parse(`${protocol}://${host}`)?.origin) || publicUrl;
  }
}
