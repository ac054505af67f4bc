import { mayClimb } from '../callers/path-readings.js';
import { type Destination, PROXY_METHODS, RULE_METHODS, WEBSOCKET } from '../callers/proxy-rules.js';
import { Problem } from '../server/http/problem.js';

const HOST = /^([\w-]{1,63}(\.[\w-]{1,63})*|\[[0-9a-f:]+\])(:\d{1,5})?$/;

/** Upstream's part of the caller's URL, byte for byte. `path` has the query, and lacks the first slash. */
export interface RawTarget {
  /** `WS` for a WebSocket. */
  method: string;
  host: string;
  path: string;
}

/** What is decided on, and what is then sent: `path` and `query` are the caller's bytes. */
export interface Target extends Destination {
  /** With its `?`, or empty. */
  query: string;
}

export function isRead({ method }: Pick<Target, 'method'>): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}

export function isWebSocket({ method }: RawTarget): boolean {
  return method === WEBSOCKET;
}

/** The method that upstream sees. */
export function httpMethodOf(target: Target): string {
  return isWebSocket(target) ? 'GET' : target.method;
}

// Clients that are made from the OpenAPI document encode the colon before a port.
function hostOf(raw: Pick<RawTarget, 'host'>): string {
  return raw.host.toLowerCase().replace('%3a', ':');
}

/** What can be recorded of a target that may not parse: no query, and no host that could hold a login. */
export function destinationOf(raw: Pick<RawTarget, 'host' | 'path'>): { host?: string; path?: string } {
  const host = hostOf(raw);
  return HOST.test(host) ? { host, path: `/${raw.path.split(/[?#]/, 1)[0]}` } : {};
}

export function parseTarget(raw: RawTarget): Target {
  const { method } = raw;
  if (!RULE_METHODS.includes(method))
    throw new Problem('invalid_request', `The method must be one of ${PROXY_METHODS.join(', ')}.`);
  if (raw.path.includes('#')) throw new Problem('invalid_request', 'The path and query must not hold a #.');
  const queryAt = raw.path.indexOf('?');
  const path = `/${queryAt < 0 ? raw.path : raw.path.slice(0, queryAt)}`;
  if (mayClimb(path) || mayClimb(raw.host))
    throw new Problem(
      'invalid_request',
      'The path must not hold a dot segment or a backslash, however encoded.',
    );
  const host = hostOf(raw);
  if (!HOST.test(host))
    throw new Problem(
      'destination_refused',
      'The host must be a name such as api.example.com, without a scheme.',
    );
  return { method, host, path, query: queryAt < 0 ? '' : raw.path.slice(queryAt) };
}
