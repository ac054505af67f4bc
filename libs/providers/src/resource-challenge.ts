// What a resource says to a request without a token (RFC 9728 §5.1, RFC 6750 §3).
import { orProviderError, ProviderError } from './failure.js';
import type { Http, HttpRequest } from './http.js';

/** Short, since an open MCP server answers a GET with a stream that never ends. */
const PROBE_TIMEOUT_MS = 2000;
/** Many MCP servers take only POST. A ping changes nothing, and opens no session. */
const PROBES: HttpRequest[] = [
  { method: 'GET' },
  {
    method: 'POST',
    headers: { 'content-type': 'application/json', accept: 'application/json, text/event-stream' },
    body: JSON.stringify({ jsonrpc: '2.0', id: 0, method: 'ping' }),
  },
];
const PARAMETER = /(?<![\w-])([\w-]+) *= *(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g;

export interface Challenge {
  metadataUrl?: string;
  scopes?: string[];
}

function parse(header: string): Challenge {
  const parameters = [...header.matchAll(PARAMETER)];
  const valueOf = (wanted: string): string | undefined => {
    const [, , quoted, bare] = parameters.find(([, name]) => name!.toLowerCase() === wanted) ?? [];
    return quoted?.replace(/\\(.)/g, '$1') ?? bare;
  };
  return {
    metadataUrl: valueOf('resource_metadata'),
    scopes: valueOf('scope')?.match(/[!-~]+/g) ?? undefined,
  };
}

/** Empty if the resource makes none, or cannot be reached. */
export async function challengeOf(http: Http, resource: string): Promise<Challenge> {
  for (const probe of PROBES) {
    const reply = await orProviderError(http.send(resource, { ...probe, timeoutMs: PROBE_TIMEOUT_MS }));
    if (reply instanceof ProviderError || reply.status < 400) continue;
    const challenge = parse(String(reply.headers['www-authenticate'] ?? ''));
    if (challenge.metadataUrl ?? challenge.scopes) return challenge;
  }
  return {};
}
