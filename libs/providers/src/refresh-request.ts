import type { Parameters } from './client-request.js';
import { OFFLINE_ACCESS } from './consent-request.js';
import type { ProviderDefinition } from './definition.js';
import type { ServerMetadata } from './discovery.js';

export interface RefreshableGrant {
  refreshToken: string;
  scopes: string[];
  /** As it was spelt when the user consented, if not as in the providers file. The grant is good for no other. */
  resource?: string | null;
  /** It was issued to the client without its secret. */
  publicClient?: boolean;
}

const DEFAULT_SCOPE = /(^|\/)\.default$/i;
const OPENID_SCOPES = ['openid', 'profile', 'email', OFFLINE_ACCESS];

/** Entra lists `.default` beside the scopes that it stands for, and refuses to be asked for both (AADSTS70011). */
export function askableScopes(scopes: string[]): string[] {
  const all = scopes.find((scope) => DEFAULT_SCOPE.test(scope));
  return all ? scopes.filter((scope) => scope === all || OPENID_SCOPES.includes(scope)) : scopes;
}

export function refreshParameters(
  definition: ProviderDefinition,
  { wantsScopeOnRefresh }: ServerMetadata,
  { refreshToken, scopes, resource }: RefreshableGrant,
): Parameters {
  const { scopeOnRefresh, scopes: configured, requiredScopes, scopeSeparator } = definition;
  const ordinary = [...configured, ...requiredScopes];
  // More than was granted could end the grant (RFC 6749 §6), but a reply may leave `offline_access` out.
  const wanted = new Set(askableScopes(scopes.length > 0 ? scopes : ordinary));
  if (wantsScopeOnRefresh || ordinary.includes(OFFLINE_ACCESS)) wanted.add(OFFLINE_ACCESS);
  const scope = (scopeOnRefresh || wantsScopeOnRefresh) && [...wanted].join(scopeSeparator);
  return {
    grant_type: 'refresh_token',
    refresh_token: refreshToken,
    resource: resource ?? definition.resource,
    ...(scope && { scope }),
  };
}
