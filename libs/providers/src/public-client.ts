// At Entra one client is confidential in a browser flow and public in a device flow, and a grant stays as it began.
import type { Client, ProviderDefinition } from './definition.js';
import type { TokenOutcome } from './token-reply.js';

const SECRET_UNWANTED = /\bAADSTS700025\b/;

export function asPublic({ id }: Client): Client {
  return { id, authMethod: 'none' };
}

/** In a device flow. The secret follows only if the client is refused without it, as one may be registered to be. */
export function triesPublicFirst({ publicDeviceClient }: ProviderDefinition, client: Client): boolean {
  return publicDeviceClient && client.authMethod !== 'none';
}

export function issuedInPublic(outcome: TokenOutcome): TokenOutcome {
  return outcome.ok ? { ok: true, tokens: { ...outcome.tokens, publicClient: true } } : outcome;
}

/** Any other refusal of the client may be of a wrong secret, which leaving it out would only hide. */
export function refusesSecret(outcome: TokenOutcome): boolean {
  return !outcome.ok && outcome.refreshToken === undefined && SECRET_UNWANTED.test(outcome.failure.detail);
}
