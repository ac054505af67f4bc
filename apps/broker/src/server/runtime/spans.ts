// A span holds only names that an operator chose, codes of the broker's own, and numbers. See docs/operating/operations.md#tracing.
import { ProxyTracer, type Span, SpanKind, SpanStatusCode, trace, type Tracer } from '@opentelemetry/api';
import { withDeadline } from '#concurrency';
import type { RefreshOutcome } from './meters.js';

const FLUSH_AT_STOP_MS = 2000;

const offered = trace.getTracer('osc-auth-broker');

/** Undefined unless an SDK was registered before the broker loaded. Until then the API offers only a proxy. */
export const tracer: Tracer | undefined = offered instanceof ProxyTracer ? undefined : offered;

interface SdkProvider {
  getDelegate?(): SdkProvider;
  forceFlush?(): Promise<void>;
}

/** The broker ends with `process.exit`, which would drop the SDK's last batch. The API itself cannot flush. */
export async function flushSpans(): Promise<void> {
  const registered = trace.getTracerProvider() as SdkProvider;
  const flushed = (registered.getDelegate?.() ?? registered).forceFlush?.();
  if (flushed) await withDeadline(Promise.allSettled([flushed]), FLUSH_AT_STOP_MS);
}

/** With no message and no exception: those may quote a provider or a caller. */
export function markFailed(span: Span, type: string): void {
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR });
}

/** `skipped` is for a refresh that ended without asking the provider for a token. */
export type EndRefreshSpan = (outcome: RefreshOutcome | 'skipped') => void;

export function startRefreshSpan(provider: string): EndRefreshSpan | undefined {
  if (!tracer) return undefined;
  const span = tracer.startSpan(`refresh ${provider}`, { attributes: { 'osc_broker.provider': provider } });
  return (outcome) => {
    if (outcome !== 'ok' && outcome !== 'skipped') markFailed(span, outcome);
    span.setAttribute('osc_broker.outcome', outcome).end();
  };
}

interface ProxiedCall {
  request: { connection: { provider: string } };
  target: { method: string };
  route: { origin: string; hostNamesOwner?: boolean };
  credential: { serviceId?: string };
  status?: number;
  outcome?: string;
  bytesSent: number;
  bytesReturned: number;
  onEnd(cleanUp: () => void): void;
}

function domainOf(hostname = ''): string {
  return ['*', ...hostname.split('.').slice(1).slice(-2)].join('.');
}

/** Only for a call that has been allowed: until then its host is any text that a caller sent. */
export function traceProxiedCall(call: ProxiedCall): void {
  if (!tracer) return;
  const { provider } = call.request.connection;
  const { origin, hostNamesOwner } = call.route;
  const url = URL.parse(origin);
  const span = tracer.startSpan(`proxy ${provider}`, {
    kind: SpanKind.CLIENT,
    attributes: {
      'osc_broker.provider': provider,
      'osc_broker.service_id': call.credential.serviceId,
      'http.request.method': call.target.method,
      'server.address': hostNamesOwner ? domainOf(url?.hostname) : url?.hostname,
      'server.port': Number(url?.port || (url?.protocol === 'http:' ? 80 : 443)),
    },
  });
  call.onEnd(() => {
    const { outcome = '', status } = call;
    span.setAttributes({
      'osc_broker.outcome': outcome,
      'http.response.status_code': status,
      'http.request.body.size': call.bytesSent,
      'http.response.body.size': call.bytesReturned,
    });
    if (!/^(\dxx|caller_left)$/.test(outcome)) markFailed(span, outcome);
    else if (status !== undefined && status >= 400) markFailed(span, String(status));
    span.end();
  });
}
