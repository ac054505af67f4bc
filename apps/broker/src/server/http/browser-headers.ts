import type { onRequestHookHandler } from 'fastify';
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

export function corsHeaders(origins: readonly string[]): onRequestHookHandler {
  return ({ headers: { origin }, method }, reply, done) => {
    reply.header('vary', 'Origin');
    if (origin !== undefined && origins.includes(origin)) {
      reply.header('access-control-allow-origin', origin).header('access-control-allow-credentials', 'true');
      if (method === 'OPTIONS') {
        reply.header('access-control-allow-methods', 'GET, POST');
        reply.header(
          'access-control-allow-headers',
          ['content-type', ...EXPECTED_SESSION_HEADERS].join(', '),
        );
      }
    }
    done();
  };
}
