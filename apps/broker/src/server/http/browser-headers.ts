import type { FastifyReply, onRequestHookHandler } from 'fastify';
import helmet from 'helmet';
import type { Settings } from '#config';
import { EXPECTED_SESSION_HEADERS } from './expected-session.js';

const SELF = "'self'";
const NONE = "'none'";

const PAGE_POLICY = {
  defaultSrc: [NONE],
  styleSrc: [SELF],
  imgSrc: [SELF, 'data:'],
  formAction: [SELF],
  baseUri: [NONE],
  frameAncestors: [NONE],
};

export function securityHeaders(settings: Settings): onRequestHookHandler {
  const setHeaders = helmet({
    contentSecurityPolicy: {
      useDefaults: false,
      directives: PAGE_POLICY,
    },
    // Under no-referrer, browsers would send `Origin: null` with the broker's own forms.
    referrerPolicy: { policy: 'same-origin' },
    // It would cut a sign-in popup off from the frontend that opened it.
    crossOriginOpenerPolicy: false,
    strictTransportSecurity: settings.publicUrl.startsWith('https:') && { includeSubDomains: false },
    xFrameOptions: { action: 'deny' },
  });
  return (request, reply, done) => setHeaders(request.raw, reply.raw, () => done());
}

/** Lets the page that sent the request read the reply. */
export function allowOrigin(reply: FastifyReply): void {
  const { headers, method } = reply.request;
  reply
    .header('access-control-allow-origin', headers.origin)
    .header('access-control-allow-credentials', 'true');
  if (method !== 'OPTIONS') return;
  reply.header('access-control-allow-methods', 'GET, POST');
  reply.header('access-control-allow-headers', ['content-type', ...EXPECTED_SESSION_HEADERS].join(', '));
}

export function corsHeaders(origins: readonly string[]): onRequestHookHandler {
  return ({ headers: { origin } }, reply, done) => {
    reply.header('vary', 'Origin');
    if (origin !== undefined && origins.includes(origin)) allowOrigin(reply);
    done();
  };
}
