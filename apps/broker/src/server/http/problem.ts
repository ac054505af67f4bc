import type { FastifyReply } from 'fastify';

/** The stable error codes of the API and the pages, with their statuses. */
export const PROBLEM_STATUS = {
  invalid_request: 400,
  invalid_ticket: 400,
  invalid_state: 400,
  wrong_browser: 400,
  provider_mismatch: 400,
  unauthorized: 401,
  forbidden: 403,
  destination_refused: 403,
  limit_reached: 403,
  ticket_mismatch: 403,
  approval_required: 403,
  approval_denied: 403,
  stopped_by_user: 403,
  not_found: 404,
  not_connected: 404,
  unknown_provider: 404,
  unknown_service: 404,
  proxy_login_required: 407,
  provider_required: 409,
  service_refused: 409,
  reconnect_required: 409,
  workspace_suspended: 409,
  workspace_required: 409,
  session_changed: 409,
  app_in_use: 409,
  already_decided: 409,
  not_resendable: 409,
  link_expired: 410,
  too_large: 413,
  min_validity_too_long: 422,
  rate_limited: 429,
  internal_error: 500,
  connection_unreadable: 500,
  upstream_unreachable: 502,
  provider_unavailable: 503,
  issuer_unavailable: 503,
  storage_unavailable: 503,
  overloaded: 503,
  upstream_timeout: 504,
} as const;

export type ProblemCode = keyof typeof PROBLEM_STATUS;

interface Extras {
  retryAfterMs?: number;
  /** For a page: where to try again. */
  retryUrl?: string;
  /** For the log alone. */
  cause?: string;
  /** What a caller that is limited to one workspace is told instead, since this one names others. */
  withinWorkspace?: Problem;
  /** The message holds text that the caller chose. */
  quotesCaller?: boolean;
  /** Further members of the reply. */
  members?: Record<string, unknown>;
}

/** A refusal that is meant for the caller. Its message says what to do and holds no secret. */
export class Problem extends Error {
  readonly status: number;

  constructor(
    readonly code: ProblemCode,
    detail: string,
    readonly extras: Extras = {},
  ) {
    super(detail);
    this.status = PROBLEM_STATUS[code];
  }

  get title(): string {
    return this.code.charAt(0).toUpperCase() + this.code.slice(1).replaceAll('_', ' ');
  }
}

/** Made once: under overload, a stack trace for each refusal would cost more than serving the request. */
export const OVERLOADED = new Problem('overloaded', 'The broker is at capacity. Try again.');

export const NOTHING_HERE = new Problem('not_found', 'There is nothing at this address.');
export const PAST_RATE_LIMIT = new Problem(
  'rate_limited',
  'This key has made more requests a second than its rateLimit allows.',
);

export const UNKNOWN_PROVIDER = new Problem(
  'unknown_provider',
  'No provider of this name is configured. GET /v1/providers lists them.',
);

export function setProblemHeaders(reply: FastifyReply, { code, status, extras }: Problem): FastifyReply {
  reply.request.problemCode = code;
  reply.request.problemCause = extras.cause;
  // Tells it from an error of upstream's, for a caller of the proxy.
  reply.header('broker-error', code);
  if (status === 429 || status === 503) {
    reply.header('retry-after', Math.max(1, Math.ceil((extras.retryAfterMs ?? 0) / 1000)));
  }
  return reply.status(status).header('cache-control', 'no-store').header('x-request-id', reply.request.id);
}

/** RFC 9457. */
export function problemJson({ status, code, title, message, extras }: Problem, requestId: string): string {
  return JSON.stringify({
    type: 'about:blank',
    title,
    status,
    code,
    detail: message,
    requestId,
    ...extras.members,
  });
}

export function sendProblem(reply: FastifyReply, problem: Problem): void {
  void setProblemHeaders(reply, problem)
    .type('application/problem+json')
    .send(problemJson(problem, reply.request.id));
}
