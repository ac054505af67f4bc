import type { IncomingMessage, Server } from 'node:http';
import type { FastifyHttpOptions } from 'fastify';
import type { Settings } from '#config';
import { randomSecret } from '#keyring';
import { MAX_BODY_BYTES } from './bodies.js';
import { Problem, sendProblem } from './problem.js';
import { UpgradableRequest } from './upgrades.js';

const ROUTE_ROOT =
  /^(\/?(\?|$)|\/(auth|assets|mcp|\.well-known|v1|console|docs|healthz|readyz|metrics|openapi\.json)([/?]|$))/;

function requestIds(): (request: IncomingMessage) => string {
  const prefix = randomSecret(6);
  let count = 0;
  return ({ headers }) => {
    const given = headers['x-request-id'];
    return typeof given === 'string' && /^[\w.-]{1,64}$/.test(given)
      ? given
      : `${prefix}-${(++count).toString(36)}`;
  };
}

/** A proxy may pass PUBLIC_URL's path on or strip it; both work. */
function withoutBasePath(url: string, basePath: string): string {
  const rest = url.slice(basePath.length);
  if (basePath === '' || !url.startsWith(basePath) || !ROUTE_ROOT.test(rest)) return url;
  return rest.startsWith('/') ? rest : `/${rest}`;
}

export function basePathOf({ publicUrl }: Settings): string {
  return new URL(publicUrl).pathname.replace(/\/$/, '');
}

/** `routeBy` gives the URL to route a request by. */
export function serverOptions(
  settings: Settings,
  routeBy: (request: IncomingMessage, url: string) => string,
): FastifyHttpOptions<Server> & { skipMiddie: boolean } {
  const { trustProxy } = settings;
  const basePath = basePathOf(settings);
  return {
    http: { IncomingMessage: UpgradableRequest },
    bodyLimit: MAX_BODY_BYTES,
    keepAliveTimeout: settings.keepAliveSeconds * 1000,
    // Requests that arrive on open connections during shutdown are answered, with `Connection: close`.
    return503OnClosing: false,
    // Room for a user id of 256 four-byte characters, percent-encoded.
    routerOptions: { maxParamLength: 4096 },
    trustProxy: typeof trustProxy === 'number' ? (_address, hop) => hop < trustProxy : trustProxy,
    genReqId: requestIds(),
    rewriteUrl: (request) => {
      const path = routeBy(request, withoutBasePath(request.url ?? '/', basePath));
      // The one address that people type, and Nest has no way to declare a final slash.
      return path === '/console/' ? '/console' : path;
    },
    frameworkErrors: (_error, _request, reply) =>
      sendProblem(
        reply,
        new Problem('invalid_request', 'The path is too long, or not valid percent-encoded UTF-8.'),
      ),
    skipMiddie: true,
  };
}
