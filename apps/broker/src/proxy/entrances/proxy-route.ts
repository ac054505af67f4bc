// What the HTTP entrances share: a route whose `:host/:path`, query and body are another server's.
import { isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import type { FastifyReply, FastifyRequest, onRequestHookHandler } from 'fastify';
import { IDENTIFIER, matches } from '../../server/http/fields.js';
import { NOTHING_HERE, Problem } from '../../server/http/problem.js';
import type { ProxyCall, ProxyRequest } from '../proxy-call.js';
import type { Steps } from '../steps.js';
import type { HeaderRewrite } from '../transport/headers.js';
import { bindResponse, methodOf, respond } from '../transport/respond.js';

const PROXY_URL = /^(\/v1\/users\/[^/?#]*\/proxy\/[^/?#]*\/|\/auth\/proxy\/)([^/?]+)\/?/;

declare module 'node:http' {
  interface IncomingMessage {
    proxyTarget?: { host: string; path: string };
    /** Its call has reached the steps, which record it. */
    isBeingProxied?: boolean;
  }
}

/** The URL to route by. The router would decode upstream's part of it, and refuse whatever is not UTF-8. */
export function withoutProxyTarget(request: IncomingMessage, url: string): string {
  const [matched, ownPart, host] = PROXY_URL.exec(url) ?? [];
  if (!matched || !host) return url;
  request.proxyTarget = { host, path: url.slice(matched.length) };
  return `${ownPart}host/path`;
}

/** Hides the body from Fastify's parsers. `rawHeaders` stays whole. */
export const leaveBodyUnread: onRequestHookHandler = ({ raw }, _reply, done) => {
  if (!raw.proxyTarget) return done(NOTHING_HERE);
  const { headers } = raw;
  headers['content-type'] = headers['content-length'] = headers['transfer-encoding'] = undefined;
  done();
};

export function requestedWorkspace({ headers }: FastifyRequest): string | undefined {
  const header = headers['broker-workspace'];
  if (header === undefined) return undefined;
  // curl sends a header as UTF-8, and `fetch` as Latin-1.
  const bytes = Buffer.from(String(header), 'latin1');
  const workspace = isUtf8(bytes) ? bytes.toString() : header;
  if (matches(IDENTIFIER, workspace)) return workspace;
  throw new Problem('invalid_request', `Broker-Workspace must be ${IDENTIFIER.expected}.`);
}

export function proxyRequestOf(
  request: IncomingMessage,
  caller: ProxyRequest['caller'],
  connection: ProxyRequest['connection'],
  limits: ProxyRequest['limits'],
): ProxyRequest {
  const { host, path } = request.proxyTarget!;
  const { rawHeaders, socket } = request;
  const method = methodOf(request);
  // A pipelined request whose turn has not come hears of no close, but its socket does.
  const hasCallerLeft = (): boolean => socket.destroyed;
  return { caller, connection, limits, method, host, path, rawHeaders, body: request, hasCallerLeft };
}

/** Resolves once upstream's reply has begun, or the caller has left. If it rejects, nothing has been written. */
export function serve(
  steps: Pick<Steps, 'run'>,
  call: ProxyCall,
  reply: FastifyReply,
  rewrite: HeaderRewrite,
): Promise<void> {
  reply.request.raw.isBeingProxied = true;
  return new Promise((resolve, reject) => {
    const takeOver = (): void => resolve(void reply.hijack());
    bindResponse(call, reply.raw, (error) => reply.server.recordFailure(reply, error));
    // A call may end while a step is still waiting.
    call.onEnd(() => (call.error === undefined ? takeOver() : reject(call.error)));
    steps
      .run(call)
      .then(() => {
        if (call.ended) return;
        respond(call, reply.raw, rewrite);
        takeOver();
      })
      .catch((error: unknown) => call.fail(error));
  });
}
