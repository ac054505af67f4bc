import { randomBytes } from 'node:crypto';
import { BrokerError } from './errors.js';
import { header, type IncomingHeaders } from './headers.js';
import type { Connection, Redemption } from './types.js';

/** The broker allows 15 minutes for consent and 5 for the ticket. */
const NONCE_SECONDS = 20 * 60;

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

interface Broker {
  signInUrl(options: { returnTo: string; nonce: string }): string;
  redeemTicket(redemption: Redemption): Promise<Connection>;
}

/** The ticket that a browser came back with. Throws if it came back with an error instead. */
export function ticketIn({ url = '' }: Pick<IncomingRequest, 'url'>): string {
  const query = new URLSearchParams(/\?([^#]*)/.exec(url)?.[1]);
  const error = query.get('error');
  if (error === 'access_denied') throw new BrokerError(error, 'The user did not grant access.');
  if (error !== null) {
    // Anyone can write this parameter, and the message may end up on a page.
    const reason = /^[\w.-]{1,64}$/.test(error) ? error : 'unknown';
    throw new BrokerError('flow_failed', `The flow failed (${reason}). Start again.`);
  }
  const ticket = query.get('ticket');
  if (ticket) return ticket;
  throw new BrokerError('invalid_ticket', 'The request carries no ticket. Start again.');
}

export function createSignIn(broker: Broker, returnTo: string): SignIn {
  if (!/^https?:\/\//i.test(returnTo)) throw new TypeError('returnTo must be an absolute http or https URL.');
  const secure = new URL(returnTo).protocol === 'https:';
  // The prefix keeps a sibling subdomain from planting a nonce that it knows.
  const name = secure ? '__Host-osc_signin' : 'osc_signin';
  const attributes = `Path=/; Max-Age=${NONCE_SECONDS}; HttpOnly; SameSite=Lax${secure ? '; Secure' : ''}`;
  const pattern = new RegExp(`(?:^|;) *${name}=([\\w-]{43})(?:;|$)`);
  const nonceIn = ({ headers }: IncomingRequest): string | undefined =>
    pattern.exec(header(headers, 'cookie'))?.[1];

  return {
    begin(request) {
      // One nonce for the browser, so that sign-ins in two tabs can both finish.
      const nonce = nonceIn(request) ?? randomBytes(32).toString('base64url');
      return { url: broker.signInUrl({ returnTo, nonce }), cookie: `${name}=${nonce}; ${attributes}` };
    },
    async finish(request) {
      const ticket = ticketIn(request);
      const nonce = nonceIn(request);
      if (nonce) return broker.redeemTicket({ ticket, nonce });
      throw new BrokerError('ticket_mismatch', 'This browser did not begin the sign-in, or blocks cookies.');
    },
  };
}
