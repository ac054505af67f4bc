// Which headers cross the proxy, in each direction.
import { Problem } from '../../server/http/problem.js';

/** By lower-case name. A header that came several times is a list. */
export type HeaderMap = Record<string, string | string[] | undefined>;

const HOP_BY_HOP =
  'connection|keep-alive|te|trailer|transfer-encoding|upgrade|http2-settings|proxy-(connection|auth.*)';
const OVERRIDES =
  'x-(http-)?(method|host|url|uri|path)(-override)?|x-(envoy-)?(original|rewrite|override)-(url|uri|path|method|host)|x-http-destinationurl';
const CREDENTIALS = 'authorization|cookie2?|x-pat-jwt|x-jwt';

// Some servers read an underscore in a name as a hyphen.
const NOT_SENT = new RegExp(
  `^(${HOP_BY_HOP}|${OVERRIDES}|${CREDENTIALS}|host|expect|content-length|broker-.*|forwarded|x-forwarded(-.*)?)$`.replaceAll(
    '-',
    '[-_]',
  ),
);
const NOT_RETURNED = new RegExp(`^(${HOP_BY_HOP}|content-length|set-cookie2?|access-control-.*|broker-.*)$`);

function namesIn(connection: string | string[] | undefined): string[] {
  if (connection === undefined || connection === 'keep-alive') return [];
  return String(connection)
    .toLowerCase()
    .split(',')
    .map((name) => name.trim());
}

const BAD_UPGRADE = new Problem(
  'invalid_request',
  'The proxy upgrades only to a WebSocket. That takes an HTTP/1.1 GET with Connection: Upgrade and a Sec-WebSocket-Key, which has no body and is not pipelined.',
);

export interface RequestHead {
  headers: HeaderMap;
  /** The length of the body. Undefined if it comes in chunks. */
  length: number | undefined;
}

/** From Node's `rawHeaders`, which Node has checked for conflicting lengths. */
export function readRequestHead(raw: string[], isHandshake: boolean): RequestHead {
  const headers = Object.create(null) as HeaderMap;
  let length: number | undefined = 0;
  let unwanted: string[] = [];
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index]!.toLowerCase();
    const value = raw[index + 1]!;
    if (!NOT_SENT.test(name)) {
      const earlier = headers[name];
      headers[name] = earlier === undefined ? value : [earlier, value].flat();
    } else if (name === 'content-length') length = Number(value);
    else if (name === 'connection') unwanted = unwanted.concat(namesIn(value));
    else if (name === 'transfer-encoding') {
      if (value.toLowerCase() !== 'chunked')
        throw new Problem('invalid_request', 'Transfer-Encoding must be chunked, if it is given.');
      length = undefined;
    } else if (name === 'upgrade' && value !== 'h2c' && !isHandshake) {
      // Java's client offers h2c with every request, and goes on without it.
      throw BAD_UPGRADE;
    }
  }
  for (const name of unwanted) headers[name] = undefined;
  if (isHandshake && !headers['sec-websocket-key']) throw BAD_UPGRADE;
  return { headers, length };
}

/** What to send in place of a header's value. Undefined leaves it out. */
export type HeaderRewrite = (name: string, value: string) => string | undefined;

/** Names and values in turn, as `writeHead` takes them. */
export function replyHeaders(headers: HeaderMap, rewrite: HeaderRewrite): string[] {
  const unwanted = namesIn(headers.connection);
  const passed: string[] = [];
  for (const name of Object.keys(headers)) {
    if (NOT_RETURNED.test(name) || unwanted.includes(name)) continue;
    const given = headers[name] ?? [];
    for (const value of typeof given === 'string' ? [given] : given) {
      const sent = rewrite(name, value);
      if (sent !== undefined) passed.push(name, sent);
    }
  }
  // Last, since Node garbles a Content-Disposition that is not ASCII if it comes after the length.
  const length = headers['content-length'];
  if (typeof length === 'string') passed.push('content-length', length);
  return passed;
}
