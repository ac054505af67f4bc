// What to check, where trying other fields has found nothing that works.
import { blamesClient, type Failure, OSC, type Provider } from '#providers';

export const OUTAGE_REMEDY = 'Check DNS, the firewall and HTTPS_PROXY. If those are right, try again later.';

function clientRemedy({ name, definition }: Provider): string {
  if (name === OSC) return 'Check OSC_CLIENT_ID and OSC_CLIENT_SECRET.';
  if (definition.clientId === undefined) return 'Register a client at the provider, and set clientId.';
  return definition.clientKey
    ? 'Check clientId, clientKey, clientKeyId and clientKeyAudience.'
    : 'Check clientId, clientSecret and clientAuth.';
}

export function isWrongAddress({ code }: Failure): boolean {
  return /^(http_(30\d|404|405)|html_reply|unsupported_grant_type)$/.test(code);
}

export function tokenRemedy(provider: Provider, failure: Failure, step: 'exchange' | 'refresh'): string {
  if (blamesClient(failure)) return clientRemedy(provider);
  if (failure.kind === 'suspended') return 'The account is suspended at the provider. Try another.';
  if (failure.kind === 'temporary' && !isWrongAddress(failure)) return OUTAGE_REMEDY;
  if (provider.name === OSC) return 'Check OSC_ISSUER. If it is right, send this report with a bug report.';
  if (step === 'refresh') {
    return isWrongAddress(failure)
      ? 'Set refreshEndpoint to the URL at which the provider takes refreshes.'
      : "Check refreshEndpoint, scopeOnRefresh and tokenParams against the provider's documentation.";
  }
  if (isWrongAddress(failure)) return 'Check tokenEndpoint.';
  return failure.kind === 'dead'
    ? 'The code may have expired: try again, more quickly. Otherwise check pkce and clientAuth.'
    : "Check pkce, tokenRequestFormat, tokenParams and tokenField against the provider's documentation.";
}

export function consentRemedy(provider: Provider, error: string): string {
  if (error === 'access_denied') return 'Run it again, and allow the access.';
  if (provider.definition.clientErrors.includes(error) || provider.name === OSC)
    return clientRemedy(provider);
  if (/scope/.test(error)) return 'Check scopes, requiredScopes, scopeSeparator and scopeParam.';
  if (/redirect/.test(error)) return `Register ${provider.redirectUri} for the client.`;
  if (error === 'invalid_target') return 'Check resource and audience.';
  if (/^(server_error|temporarily_unavailable)$/.test(error)) return 'Try again later.';
  const pkce = provider.definition.pkce ? 'refuses PKCE, set pkce: false' : 'needs PKCE, set pkce: true';
  return `Check authorizeParams. If the provider ${pkce}.`;
}
