// Asks a provider whether it still knows a client, with no user and no grant. A provider that has forgotten one
// must not redirect (RFC 6749 §4.1.2.1), so no flow would ever bring the news.
import { randomBytes } from 'node:crypto';
import type { Client } from './definition.js';
import { blamesClient, orProviderError, ProviderError } from './failure.js';
import type { HttpReply } from './http.js';
import type { Provider } from './provider.js';

/** `unclear` is an outage, or an answer that is not about the client. */
export type Standing = 'accepted' | 'refused' | 'unclear';

const UNKNOWN_CLIENT = [
  /invalid_client/i,
  /\b(unknown|invalid|unrecogni[sz]ed|unregistered|expired|no such) (oauth2? )?(client|app)/i,
  /\b(client|app)[^.<]{0,60}\b(not (be )?found|unknown|not (registered|recogni[sz]ed)|expired|not exist)/i,
];

function madeUp(): string {
  return randomBytes(16).toString('hex');
}

function isRefusal(page: HttpReply | undefined): page is HttpReply {
  return page !== undefined && [400, 401, 403, 404].includes(page.status);
}

/** RFC 6749 §4.1.3 authenticates the client before it looks at the code, so a made-up code tells which is wrong. */
export async function standingAtTokenEndpoint(provider: Provider, client: Client): Promise<Standing> {
  const outcome = await provider.exchangeCode(client, madeUp(), madeUp() + madeUp());
  if (outcome.ok) return 'accepted';
  const { failure } = outcome;
  if (blamesClient(failure)) return 'refused';
  if (failure.kind === 'dead') return 'accepted';
  return failure.kind === 'refused' && /^(invalid_request|http_400)$/.test(failure.code)
    ? 'accepted'
    : 'unclear';
}

async function consentPage(provider: Provider, clientId: string): Promise<HttpReply | undefined> {
  const page = await orProviderError(provider.fetchConsentPage({ id: clientId, authMethod: 'none' }));
  return page instanceof ProviderError ? undefined : page;
}

function redirectsWithClientError({ definition }: Provider, page: HttpReply | undefined): boolean {
  const location = page && URL.parse(String(page.headers.location), page.source);
  return definition.clientErrors.includes(location?.searchParams.get('error') ?? '');
}

/** `ways` are one client with each way of authenticating that may be the right one. */
export async function isForgotten(provider: Provider, ways: [Client, ...Client[]]): Promise<boolean> {
  const page = await consentPage(provider, ways[0].id);
  if (redirectsWithClientError(provider, page)) return true;
  // A page that opens may be a login page that opens for anyone, or an error page with status 200.
  if (page && page.status < 400 && isRefusal(await consentPage(provider, madeUp()))) return false;
  for (const client of ways) {
    const standing = await standingAtTokenEndpoint(provider, client);
    if (standing === 'refused') continue;
    // Some token endpoints look at the code first. Then only the page can tell, and it has to say so.
    return isRefusal(page) && UNKNOWN_CLIENT.some((words) => words.test(page.text));
  }
  return true;
}
