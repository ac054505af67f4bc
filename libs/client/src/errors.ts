import type { ApprovalLink } from './types.js';

type ServerCode =
  | 'invalid_request'
  | 'invalid_ticket'
  | 'unauthorized'
  | 'forbidden'
  | 'destination_refused'
  | 'limit_reached'
  | 'approval_required'
  | 'approval_denied'
  | 'already_decided'
  | 'ticket_mismatch'
  | 'stopped_by_user'
  | 'not_found'
  | 'not_connected'
  | 'unknown_provider'
  | 'unknown_service'
  | 'service_refused'
  | 'reconnect_required'
  | 'workspace_suspended'
  | 'workspace_required'
  | 'too_large'
  | 'min_validity_too_long'
  | 'rate_limited'
  | 'internal_error'
  | 'connection_unreadable'
  | 'upstream_unreachable'
  | 'upstream_timeout'
  | 'provider_unavailable'
  | 'issuer_unavailable'
  | 'storage_unavailable'
  | 'overloaded';

type ClientCode =
  | 'timeout'
  | 'unreachable'
  | 'unexpected_reply'
  | 'credential_unavailable'
  | 'access_denied'
  | 'flow_failed'
  | 'not_logged_in'
  | 'host_not_allowed'
  | 'token_expired'
  | 'context_closed'
  | 'placeholder_misused'
  | 'invalid_webhook';

/** A newer broker may send codes that are not listed. */
export type BrokerErrorCode = ServerCode | ClientCode | (string & {});

interface Details {
  status?: number;
  requestId?: string;
  retryAfterMs?: number;
  workspaces?: string[];
  deadWorkspaces?: string[];
  reason?: string;
  approval?: ApprovalLink;
}

const BRAND = Symbol.for('osc-auth-broker-client.BrokerError');
const PASSING_CODES = ['timeout', 'unreachable', 'token_expired'];
const PASSING_STATUSES = [429, 502, 503, 504];

/** Has no `cause`: the errors of HTTP and JSON parsers quote what they were reading, which may be a token. */
export class BrokerError extends Error {
  override readonly name = 'BrokerError';
  /** Absent when the broker did not answer, or was not asked. */
  readonly status?: number;
  readonly requestId?: string;
  readonly retryAfterMs?: number;
  /** The user's own: with `workspace_required`, and with `not_connected` if another one was asked for. */
  readonly workspaces?: string[];
  /** Those of `workspaces` that need a new consent. */
  readonly deadWorkspaces?: string[];
  /** With `flow_failed`: the error that the browser came back with if it is a known one, or else `unknown`. */
  readonly reason?: string;
  /** With `approval_required` and `approval_denied`. */
  readonly approval?: ApprovalLink;

  constructor(
    readonly code: BrokerErrorCode,
    message: string,
    details: Details = {},
  ) {
    super(message);
    Object.assign(this, details);
    Object.defineProperty(this, BRAND, { value: true });
  }

  /** One program can load both the ESM and the CommonJS build. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return typeof value === 'object' && value !== null && BRAND in value;
  }

  /** Only the user can mend this, by signing in or following a connect link. */
  get needsUser(): boolean {
    return this.code === 'not_connected' || this.code === 'reconnect_required';
  }

  /** The user has a working workspace, but the call did not name it. Test this before `needsUser`. */
  get needsWorkspace(): boolean {
    return this.workspaces?.some((name) => !this.deadWorkspaces?.includes(name)) ?? false;
  }

  /** The same call may work later. A proxied write may have been done all the same, so check before repeating it. */
  get temporary(): boolean {
    return PASSING_CODES.includes(this.code) || PASSING_STATUSES.includes(this.status ?? 0);
  }
}
