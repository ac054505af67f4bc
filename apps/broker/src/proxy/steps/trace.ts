import { SpanKind } from '@opentelemetry/api';
import { markFailed, tracer } from '../../server/runtime/spans.js';
import type { ProxyCall } from '../proxy-call.js';
import { httpMethodOf } from '../target.js';

function domainOf(hostname = ''): string {
  return ['*', ...hostname.split('.').slice(1).slice(-2)].join('.');
}

/** Only for a call that has been allowed: until then its host is any text that a caller sent. */
export class Trace {
  run(call: ProxyCall): void {
    if (!tracer) return;
    const { provider } = call.request.connection;
    const { origin, hostNamesOwner } = call.route;
    const url = URL.parse(origin);
    const span = tracer.startSpan(`proxy ${provider}`, {
      kind: SpanKind.CLIENT,
      attributes: {
        'osc_broker.provider': provider,
        'osc_broker.service_id': call.credential.serviceId,
        'http.request.method': httpMethodOf(call.target),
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
}
