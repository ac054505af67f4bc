// Between a page and OSC only listed headers pass. OSC's reply is served from the broker's own origin, where the
// session's cookie lives, so it must never be cached or run as a page.
import { EXPECTED_SESSION_HEADERS } from '../../server/http/expected-session.js';
import { Problem } from '../../server/http/problem.js';
import type { HeaderRewrite } from '../transport/headers.js';

/** A form or a link cannot send it, and a script must ask first. */
export const REQUIRED_HEADER = 'broker-request';

const SENT = [
  'accept',
  'accept-language',
  'content-type',
  'range',
  'if-match',
  'if-none-match',
  'last-event-id',
];
// The browser sets these itself. The last four say how the request is framed.
const SENT_UNASKED = [
  'accept-encoding',
  'user-agent',
  'content-length',
  'transfer-encoding',
  'connection',
  'upgrade',
];
const RETURNED = [
  ...['content-type', 'content-length', 'content-encoding', 'content-language', 'content-range'],
  ...['accept-ranges', 'etag', 'last-modified', 'retry-after'],
];

/** For every reply, the broker's own errors included. */
export const GUARDS: Record<string, string> = {
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
  'content-security-policy': "sandbox; default-src 'none'; frame-ancestors 'none'",
  vary: 'Origin',
};

export function corsFor(origin: string): Record<string, string> {
  return {
    'access-control-allow-origin': origin,
    'access-control-allow-credentials': 'true',
    'access-control-expose-headers': [...RETURNED, 'broker-error', 'x-request-id'].join(', '),
  };
}

export const PREFLIGHT: Record<string, string> = {
  'access-control-allow-methods': 'GET, HEAD, POST, PUT, PATCH, DELETE',
  // Broker-Workspace is let through, so that the page hears why it is refused.
  'access-control-allow-headers': [
    ...SENT,
    ...EXPECTED_SESSION_HEADERS,
    REQUIRED_HEADER,
    'broker-workspace',
  ].join(', '),
  'access-control-max-age': '600',
};

export function requireBrowserHeaders(headers: Record<string, unknown>): void {
  // First, since a browser's WebSocket cannot send the header that is asked for next.
  if (/websocket/i.test(String(headers.upgrade)))
    throw new Problem(
      'invalid_request',
      'A page cannot open a WebSocket through the broker. Open it from a backend, with a key.',
    );
  if (headers[REQUIRED_HEADER] === undefined)
    throw new Problem(
      'forbidden',
      'Send the header Broker-Request: 1, which shows that a script made the call.',
    );
  if (headers['broker-workspace'] !== undefined)
    throw new Problem(
      'forbidden',
      'A page acts in the workspace of its session, so it may not send Broker-Workspace.',
    );
}

/** Names and values come in turn. */
export function onlySent(rawHeaders: string[]): string[] {
  const isSent = (name: string): boolean => SENT.includes(name) || SENT_UNASKED.includes(name);
  return rawHeaders.filter((_, index) => isSent(rawHeaders[index - (index % 2)]!.toLowerCase()));
}

export const onlyReturned: HeaderRewrite = (name, value) => (RETURNED.includes(name) ? value : undefined);
