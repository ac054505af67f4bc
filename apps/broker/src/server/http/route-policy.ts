import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  onRequestHookHandler,
  RouteOptions,
} from 'fastify';
import { RateLimiter } from '#concurrency';
import type { Settings } from '#config';
import type { Logger } from '../runtime/logger.js';
import { traceRequests } from '../runtime/request-spans.js';
import type { Runtime } from '../runtime/runtime.js';
import type { AccessRule } from './access.js';
import { acceptForms, ignoreTypeOfEmptyBody, readFormAsJson, readStrayBody } from './bodies.js';
import { corsHeaders, securityHeaders } from './browser-headers.js';
import { subscriberAt } from './forwarded-for.js';
import { NOTHING_HERE, Problem } from './problem.js';
import { publicAddressOf } from './public-address.js';

const CONSOLE_LOGINS_PER_MINUTE = 20;

const refuse: onRequestHookHandler = (_request, _reply, done) =>
  done(new Problem('forbidden', 'This route declares no access rule, so it is closed.'));

function onRightListener({ audience, asset }: AccessRule, settings: Settings): onRequestHookHandler {
  const { internalPort } = settings;
  const anywhere = internalPort === undefined || ['probe', 'forward', 'agent'].includes(audience) || asset;
  const internal = audience !== 'browser';
  return (request, reply, done) => {
    reply.header('cache-control', 'no-store').header('x-request-id', request.id);
    if (anywhere || (request.socket.localPort === internalPort) === internal) return done();
    if (internal) return done(NOTHING_HERE);
    // A client that was given no `publicUrl` sends browsers to the internal port.
    const address = request.routeOptions.url?.endsWith('/auth/signin') && publicAddressOf(request, settings);
    if (address) return void reply.redirect(address, 302);
    const detail =
      "This is the broker's INTERNAL_PORT. Browsers use PUBLIC_URL, which must lead to its PORT.";
    done(new Problem('not_found', detail));
  };
}

function limitByAddress(max: number): onRequestHookHandler {
  const limiter = new RateLimiter({ windowMs: 60_000, fixedWindow: true, maxKeys: 5000 });
  const detail = `More than ${max} requests a minute came from this address. Wait a moment, then try again.`;
  return ({ ip }, _reply, done) => {
    const retryAfterMs = max === 0 ? 0 : limiter.take(subscriberAt(ip), max);
    done(retryAfterMs > 0 ? new Problem('rate_limited', detail, { retryAfterMs }) : undefined);
  };
}

function logRequest(
  logger: Logger,
  { quiet, asset, tokenRead }: AccessRule,
  request: FastifyRequest,
  reply: FastifyReply,
): void {
  const routine =
    (quiet || asset || tokenRead) &&
    (reply.statusCode < 400 ||
      request.problemCode === 'overloaded' ||
      (request.problemCode === 'rate_limited' && request.caller?.rateLimit !== undefined));
  if (routine && !logger.isLevelEnabled('debug')) return;
  const line = {
    requestId: request.id,
    method: request.method,
    // The pattern, never the URL: paths and queries hold link ids, codes and nonces.
    route: request.routeOptions.url,
    status: reply.statusCode,
    code: request.problemCode,
    cause: request.problemCause,
    apiKey: request.caller?.name,
    ...request.concerned,
    ms: Math.round(reply.elapsedTime),
  };
  logger[routine ? 'debug' : 'info'](line, 'request');
}

/** They have no route to carry the hooks. Their limit is counted apart, so a scanner uses up nobody's sign-ins. */
function coverUnknownAddresses(fastify: FastifyInstance, settings: Settings, logger: Logger): void {
  const rule: AccessRule = { audience: 'browser' };
  const pageHeaders = securityHeaders(settings);
  const limit = limitByAddress(settings.publicRateLimit);
  fastify.addHook('onRequest', (request, reply, done) => {
    if (!request.is404) return done();
    reply.raw.once('finish', () => logRequest(logger, rule, request, reply));
    pageHeaders.call(fastify, request, reply, () => limit.call(fastify, request, reply, done));
  });
}

/**
 * Gives each route the hooks that its access rule calls for, and closes a route that has none. They are per
 * route so that a token read does not pay for what only pages need.
 */
export function installRoutePolicy(
  fastify: FastifyInstance,
  { settings, logger, meters }: Pick<Runtime, 'settings' | 'logger' | 'meters'>,
): void {
  traceRequests(fastify, settings);
  acceptForms(fastify);
  const limit = limitByAddress(settings.publicRateLimit);
  const limitLogins = limitByAddress(CONSOLE_LOGINS_PER_MINUTE);
  fastify.decorateRequest('problemCode', undefined);
  fastify.decorateRequest('problemCause', undefined);

  coverUnknownAddresses(fastify, settings, logger);

  fastify.addHook('onRoute', (route: RouteOptions) => {
    const rule = route.config?.access;
    logger.trace({ method: route.method, route: route.url, access: rule ?? null }, 'route');
    if (!rule) {
      route.onRequest = refuse;
      return;
    }
    const forPrograms = ['service', 'forward', 'agent', 'probe'].includes(rule.audience);
    const hooks = [...(forPrograms ? [] : [securityHeaders(settings)]), onRightListener(rule, settings)];
    if (rule.cors) hooks.push(corsHeaders(settings.allowedReturnOrigins));
    if (rule.hooks) hooks.push(...rule.hooks(settings));
    else if (rule.audience === 'service')
      hooks.push(...(rule.takesBody ? [ignoreTypeOfEmptyBody, readFormAsJson] : [readStrayBody]));
    else if (route.method === 'POST') hooks.push(ignoreTypeOfEmptyBody);
    const limits = rule.audience === 'browser' && !rule.asset ? [limit] : [];
    if (rule.audience === 'console' && !rule.scope && route.method === 'POST') limits.push(limitLogins);
    route.onRequest = [...hooks, ...limits];
    const isCall = forPrograms && rule.audience !== 'probe' && rule.scope !== 'metrics:read';
    route.onResponse = (request, reply, done) => {
      // A page that calls through the proxy is a caller too.
      if (rule.audience === 'browser' ? request.caller : isCall)
        meters.countCall(request.problemCode && reply.statusCode);
      if (rule.tokenRead) meters.countRead(reply.statusCode, reply.elapsedTime);
      logRequest(logger, rule, request, reply);
      done();
    };
  });
}
