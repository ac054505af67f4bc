import {
  type Context,
  context,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  trace,
} from '@opentelemetry/api';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Settings } from '#config';
import { markFailed, tracer } from './spans.js';

const KNOWN_METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'TRACE'];

/** Never the active context, which on a reused connection may be an earlier request's. */
function parentOf(request: FastifyRequest, { internalPort, forwardProxy }: Settings): Context {
  const fromService =
    request.routeOptions.config.access?.audience === 'service' &&
    (internalPort === undefined || request.socket.localPort === internalPort);
  if (!fromService && request.socket.localPort !== forwardProxy.port) return ROOT_CONTEXT;
  // `tracestate` and `baggage` are free text, and often name a user.
  return propagation.extract(ROOT_CONTEXT, { traceparent: request.headers.traceparent });
}

function end(span: Span, { request, raw }: FastifyReply): void {
  const status = raw.headersSent ? raw.statusCode : undefined;
  span.setAttributes({
    'http.response.status_code': status,
    'osc_broker.caller': request.caller?.name,
    'osc_broker.error_code': request.problemCode,
    'osc_broker.cut_short':
      raw.writableEnded || status === 101 || request.method === 'CONNECT' ? undefined : true,
  });
  if (status !== undefined && status >= 500) markFailed(span, request.problemCode ?? String(status));
  span.end();
}

/** Adds nothing without an SDK. It must come before every other hook, so that a refused request has a span too. */
export function traceRequests(fastify: FastifyInstance, settings: Settings): void {
  const sdkTracer = tracer;
  if (!sdkTracer) return;
  fastify.addHook('onRequest', (request, reply, done) => {
    // The pattern, never the URL: paths and queries hold user ids, link ids, codes and nonces.
    const { url: route, config } = request.routeOptions;
    if (config.access?.audience === 'probe') return done();
    const method = KNOWN_METHODS.includes(request.method) ? request.method : undefined;
    const attributes = {
      'http.request.method': method ?? '_OTHER',
      'http.route': route,
      // Behind a trusted proxy, the protocol is a header's text.
      'url.scheme': request.protocol === 'https' ? 'https' : 'http',
    };
    const name = `${method ?? 'HTTP'} ${route ?? ''}`.trimEnd();
    const parent = parentOf(request, settings);
    const span = sdkTracer.startSpan(name, { kind: SpanKind.SERVER, attributes }, parent);
    // Fastify's onResponse is not called for a caller who hangs up.
    reply.raw.once('close', () => end(span, reply));
    context.with(trace.setSpan(parent, span), done);
  });
}
