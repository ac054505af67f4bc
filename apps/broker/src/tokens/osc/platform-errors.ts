import { type HttpReply, retryAfterMs } from '#providers';
import { Problem } from '../../server/http/problem.js';

/** OSC answered 401: the PAT or the service token is no good, whatever its expiry says. */
export class RejectedError extends Error {}

/** The catalogue has the service, but the service's own host has no list of instances. */
export class NoInstanceListError extends Problem {
  constructor(status: number) {
    const detail = `OSC has this service, but its host answered ${status} for the list of instances. Try again later.`;
    super('provider_unavailable', detail);
  }
}

/** What a request was about decides what its 400 or 404 means. */
export type Subject = 'workspace' | 'service' | 'instances';

/** OSC's replies may quote a token, so only the status is passed on. */
export function refusalIn(reply: HttpReply, subject: Subject): Error {
  const { status } = reply;
  // A gateway's page says nothing about a service.
  const isPage = String(reply.headers['content-type']).includes('html');
  if (status === 401) return new RejectedError();
  if (status === 400 || status === 404) {
    if (subject === 'instances') return new NoInstanceListError(status);
    if (subject === 'service' && !isPage)
      return new Problem('unknown_service', 'OSC knows no service with this id.');
  }
  if (status === 402 || status === 403) {
    return new Problem(
      'service_refused',
      `OSC answered ${status}: the workspace's plan or state does not allow this.`,
    );
  }
  return new Problem('provider_unavailable', `OSC's platform answered ${status}. Try again.`, {
    retryAfterMs: retryAfterMs(reply),
  });
}

export const NO_USABLE_ANSWER = new Problem(
  'provider_unavailable',
  "OSC's platform gave no usable answer in time. Try again.",
);

export const FRESH_TOKEN_REJECTED = new Problem(
  'provider_unavailable',
  "OSC's platform rejected a token that OSC had just issued.",
);

export function unanswered(error: unknown): Problem {
  const proxyStatus = /The proxy answered (\d{3})/.exec(String(error))?.[1];
  if (!proxyStatus) return NO_USABLE_ANSWER;
  const detail = `The proxy answered ${proxyStatus} on the way to OSC's platform. Check HTTPS_PROXY, with its user and password.`;
  return new Problem('provider_unavailable', detail);
}
