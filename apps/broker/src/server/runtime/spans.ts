// A span holds only names that an operator chose, codes of the broker's own, and numbers. See docs/operating/operations.md#tracing.
import { ProxyTracer, type Span, SpanStatusCode, trace, type Tracer } from '@opentelemetry/api';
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
