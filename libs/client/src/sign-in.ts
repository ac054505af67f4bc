import { BrokerError } from './errors.js';
import type { IncomingHeaders } from './headers.js';
import { NonceCookie } from './nonce-cookie.js';
import { checkUserId } from './paths.js';
import type { Connection, ConnectLink, NewConnectLink, Redemption } from './types.js';

/** A request of Node, Express, Fastify or the Fetch API. */
export interface IncomingRequest {
  url?: string;
  headers: IncomingHeaders;
}

export interface SignIn {
  /** Answer with `Set-Cookie: <cookie>` and a redirect to `url`. */
  begin(request: IncomingRequest): { url: string; cookie: string };
  /** Call at `returnTo`. Tells who signed in, and to which workspace. */
  finish(request: IncomingRequest): Promise<Connection>;
}

export interface Connect {
  /** Answer with `Set-Cookie: <cookie>` and a redirect to `url`. */
  begin(
    request: IncomingRequest,
    userId: string,
    account?: Pick<NewConnectLink, 'params'>,
  ): Promise<{ url: string; cookie: string }>;
  /** Call at `returnTo`. `userId` is who is logged in in that browser: never take it from the URL. */
  finish(request: IncomingRequest, userId: string): Promise<Connection>;
}

export type ConnectOptions = Pick<NewConnectLink, 'provider' | 'scopes' | 'params'> & { returnTo: string };

interface Broker {
  createConnectLink(link: NewConnectLink): Promise<ConnectLink>;
  signInUrl(options: { returnTo: string; nonce: string }): string;
  redeemTicket(redemption: Redemption): Promise<Connection>;
}

/** The broker's own, and those of RFC 6749 §4.1.2.1 and §5.2. */
const FLOW_ERRORS = [
  ...['workspace_suspended', 'provider_unavailable', 'disconnected'],
  ...['invalid_request', 'invalid_client', 'invalid_grant', 'invalid_scope', 'unauthorized_client'],
  ...['unsupported_response_type', 'unsupported_grant_type', 'server_error', 'temporarily_unavailable'],
];

export function queryOf({ url = '' }: Pick<IncomingRequest, 'url'>): URLSearchParams {
  return new URLSearchParams(/\?([^#]*)/.exec(url)?.[1]);
}

/** The ticket that a browser came back with. Throws if it came back with an error instead. */
export function ticketIn(request: Pick<IncomingRequest, 'url'>): string {
  const query = queryOf(request);
  const error = query.get('error');
  if (error === 'access_denied') throw new BrokerError(error, 'The user did not grant access.');
  if (error !== null) {
    // Anyone can write this parameter, and the message may end up on a page.
    const reason = FLOW_ERRORS.includes(error) ? error : 'unknown';
    throw new BrokerError('flow_failed', `The flow failed (${reason}). Start again.`, { reason });
  }
  const ticket = query.get('ticket');
  if (ticket) return ticket;
  throw new BrokerError('invalid_ticket', 'The request carries no ticket. Start again.');
}

export function createSignIn(broker: Broker, returnTo: string): SignIn {
  const nonces = new NonceCookie(returnTo);
  return {
    begin({ headers }) {
      const { nonce, cookie } = nonces.establish(headers);
      return { url: broker.signInUrl({ returnTo, nonce }), cookie };
    },
    async finish(request) {
      return broker.redeemTicket({ ticket: ticketIn(request), ...nonces.presented(request.headers) });
    },
  };
}

export function createConnect(broker: Broker, options: ConnectOptions): Connect {
  const nonces = new NonceCookie(options.returnTo);
  return {
    async begin({ headers }, userId, { params = options.params } = {}) {
      const { nonce, cookie } = nonces.establish(headers);
      return { url: (await broker.createConnectLink({ ...options, params, userId, nonce })).url, cookie };
    },
    async finish(request, userId) {
      checkUserId(userId);
      return broker.redeemTicket({ ticket: ticketIn(request), userId, ...nonces.presented(request.headers) });
    },
  };
}
