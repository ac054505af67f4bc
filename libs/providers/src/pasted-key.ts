// A grant that is an API key, which its user pastes. It goes the way of an authorization code, and is its own token.
import type { Client, ProviderDefinition } from './definition.js';
import { type Failure, orProviderError, ProviderError } from './failure.js';
import type { Provider } from './provider.js';
import type { IssuedTokens } from './token-reply.js';

export const MAX_KEY_LENGTH = 4096;

/** Marks a flow or grant as a key's. No OAuth provider has this client, so none is ever sent the key. */
export const KEY_CLIENT: Client = { id: '(api key)', authMethod: 'none' };

const REFUSALS = [400, 401, 403];
/** What an MCP server answers to a GET, once it has let the key in. */
const PAST_AUTHENTICATION = [405, 406];

/** Without what copying adds around it. Undefined if the rest could not be sent in a header. */
export function cleanKey(pasted: string, { tokenHeader }: ProviderDefinition): string | undefined {
  const trimmed = pasted.replace(/\p{Cf}/gu, '').trim();
  const key = tokenHeader === undefined ? trimmed.replace(/^Bearer +/i, '') : trimmed;
  return key.length <= MAX_KEY_LENGTH && /^[\x20-\x7e]+$/.test(key) ? key : undefined;
}

/**
 * Why not to keep a new key: `dead` if `verifyUrl` refuses it, and `temporary` if that gives no clear answer.
 * The reply's text is never quoted, since APIs repeat a key that they refuse.
 */
export async function objectionToKey(provider: Provider, key: string): Promise<Failure | undefined> {
  const reply = await orProviderError(provider.callVerifyUrl(key));
  if (reply instanceof ProviderError) return reply.failure;
  if (!reply || reply.status < 300 || PAST_AUTHENTICATION.includes(reply.status)) return undefined;
  const { source, status } = reply;
  const kind = REFUSALS.includes(status) ? 'dead' : 'temporary';
  return { kind, code: `http_${status}`, detail: `${source} answered ${status}.` };
}

export function tokensOfKey(key: string): IssuedTokens {
  return { accessToken: key, lifetimeSeconds: null, sentAt: performance.now() };
}
