import { page } from './page.js';
import type { Session } from './results.js';

/** The broker's refusal, or its silence. A reply from OSC is never one. */
export class BrokerError extends Error {
  override readonly name = 'BrokerError';

  constructor(
    readonly code: string,
    message: string,
    /** Absent when the broker did not answer, or was not asked. */
    readonly status?: number,
  ) {
    super(message);
  }

  /** Signing in mends this. */
  get needsUser(): boolean {
    return ['unauthorized', 'not_connected', 'reconnect_required'].includes(this.code);
  }
}

export async function errorIn(response: Response): Promise<BrokerError> {
  const body = (await response.json().catch(() => null)) as { code?: string; detail?: string } | null;
  const code = body?.code ?? response.headers.get('broker-error') ?? 'unexpected_reply';
  return new BrokerError(code, body?.detail ?? `The broker answered ${response.status}.`, response.status);
}

/** A browser does not tell a script why a request failed, so the error names each cause. */
export async function send(url: string, init: RequestInit, setting: string): Promise<Response> {
  try {
    return await fetch(url, { ...init, credentials: 'include' });
  } catch (error) {
    if (init.signal?.aborted) throw error;
    const causes = `The broker cannot be reached, or ${page.location.origin} is not in its ${setting}.`;
    throw new BrokerError('unreachable', causes);
  }
}

/** Any other header would fail the preflight. The broker refuses the last with a reason. */
const SENT_HEADERS =
  /^(accept(-language)?|content-type|range|if(-none)?-match|last-event-id|broker-workspace)$/;

/** Makes the broker refuse a call for any other session. Null stands for nobody, which no session matches. */
export function expecting(session: Session | null): Record<string, string> {
  return {
    'broker-expected-user': encodeURIComponent(session?.userId ?? '-'),
    'broker-expected-workspace': encodeURIComponent(session?.workspace ?? ''),
  };
}

export function proxyFetch(brokerUrl: string, expected: () => Record<string, string>): typeof fetch {
  return async (input, init) => {
    // This checks and merges the arguments as `fetch` does.
    const request = new Request(input, init);
    const { protocol, host, pathname, search } = new URL(request.url);
    if (protocol !== 'https:') throw new BrokerError('invalid_request', "Give OSC's own https: URL.");
    const headers = new Headers({ 'broker-request': '1', ...expected() });
    request.headers.forEach((value, name) => SENT_HEADERS.test(name) && headers.set(name, value));
    // Browsers stream a request's body only over HTTP/2, if at all.
    const body = await request.blob();
    const response = await send(
      `${brokerUrl}/auth/proxy/${host}${pathname}${search}`,
      { method: request.method, headers, body: body.size ? body : null, signal: request.signal },
      'BROWSER_PROXY_ORIGINS',
    );
    if (response.headers.has('broker-error')) throw await errorIn(response);
    return response;
  };
}
