// Where a request to the forward proxy wants to go.
import type { IncomingMessage } from 'node:http';
import { Problem } from '../../../server/http/problem.js';

const AUTHORITY = /^([\w.-]{1,253}|\[[\da-f:.]+\])(:\d{1,5})?$/i;
const ABSOLUTE = /^(https?):\/\/([^/?#]*)\/?(.*)$/i;

const BAD_AUTHORITY = new Problem(
  'invalid_request',
  'The destination must be a host and a port, such as api.example.com:443.',
);
const OTHER_HOST = new Problem(
  'destination_refused',
  'A request in a tunnel must be for the host that CONNECT named.',
);

export interface Address {
  /** As a URL has them: in lower case, and without a default port. */
  origin: string;
  host: string;
  /** With the query, and without the first slash. */
  path: string;
}

export function originAt(scheme: string, authority: string): URL {
  const url = AUTHORITY.test(authority) && URL.parse(`${scheme}://${authority}`);
  if (url) return url;
  throw BAD_AUTHORITY;
}

export const hostnameOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, '');

/** The path is kept byte for byte, where a URL would resolve its dot segments before any rule saw them. */
export function absoluteAddress(target: string): Address | undefined {
  const [, scheme, authority = '', path = ''] = ABSOLUTE.exec(target) ?? [];
  if (!scheme) return undefined;
  const { origin, host } = originAt(scheme, authority);
  return { origin, host, path };
}

/** As the caller wrote it, whether or not it is valid. */
export function destinationIn(target: string, tunnel?: URL): Pick<Address, 'host' | 'path'> {
  if (target.startsWith('/')) return { host: tunnel?.host ?? '', path: target.slice(1) };
  const [, , host = target.replace(/:443$/, ''), path = ''] = ABSOLUTE.exec(target) ?? [];
  return { host, path };
}

export function addressInTunnel(tunnel: URL, target: string, { headers }: IncomingMessage): Address {
  const { origin, host } = tunnel;
  const named = headers.host ?? host;
  if (named !== host && originAt(tunnel.protocol.slice(0, -1), named).host !== host) throw OTHER_HOST;
  if (target.startsWith('/')) return { origin, host, path: target.slice(1) };
  const address = absoluteAddress(target);
  if (address?.origin === origin) return address;
  throw OTHER_HOST;
}
