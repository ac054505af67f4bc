import type { Settings } from '#config';
import { claimsOf } from './claims.js';
import { type ProviderDefinition, PROVIDER_DEFAULTS } from './definition.js';

export const OSC = 'osc';

export function oscDefinition({ issuer, clientId, clientSecret }: Settings['osc']): ProviderDefinition {
  return {
    ...PROVIDER_DEFAULTS,
    name: OSC,
    displayName: 'OSC',
    issuer,
    endpoints: {},
    fallbackEndpoints: {
      authorizationEndpoint: `${issuer}/api/connect/authorize`,
      tokenEndpoint: `${issuer}/api/connect/token`,
      registrationEndpoint: `${issuer}/api/connect/register`,
    },
    clientId,
    clientSecret,
    clientAuth: 'body',
    // The guide's figure. 30 days has been seen too, but the warning has to come in time for either.
    refreshTokenSeconds: 7200,
    suspendedErrors: ['access_denied'],
    // Discovery lists this grant type, but OSC refuses it.
    clientCredentials: false,
    revokeOnDisconnect: false,
    apiOrigins: ['https://*.svc.prod.osaas.io'],
    refreshesWithoutClient: true,
    // OSC's guide calls the kind with a secret "short-lived"; the kind without has been seen to last 30 days.
    registrationSeconds: { withSecret: 3600, withoutSecret: 25 * 86_400 },
  };
}

export interface PatIdentity {
  userId?: string;
  workspace?: string;
}

function identifier(claim: unknown): string | undefined {
  const text = typeof claim === 'number' ? String(claim) : claim;
  return typeof text === 'string' && /^[^\p{Cc}\p{Cs}]{1,252}$/u.test(text) ? text : undefined;
}

/** The signature cannot be checked, so this proves something only for a token straight from OSC. */
export function readPatIdentity(pat: string): PatIdentity {
  const claims = claimsOf(pat);
  return claims ? { userId: identifier(claims.userId), workspace: identifier(claims.tenantId) } : {};
}
