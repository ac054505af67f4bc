import type { AuditEvent } from '../../events/audit/audit.dto.js';
import type { EventType } from '../../events/event.js';
import type { Connection } from '../../grants/connections/connection.js';
import type { ProblemCode } from '../../server/http/problem.js';

export const FAILURE_EVENTS: EventType[] = ['call.failed', 'access.refused', 'api_key.refused'];

/** One caller's calls that failed in one way. */
export interface Failure {
  lastAt: Date;
  /** The log has one record a minute, however many calls there were. */
  records: number;
  caller: string | null;
  callerId: string | null;
  subject: string | null;
  code: string;
  route: string | null;
  /** These four are as the caller gave them. */
  userId: string | null;
  provider: string | null;
  workspace: string | null;
  serviceId: string | null;
  requestId: string | null;
  advice: string;
}

const SEE_CONNECTION = "The connection's state and last error say why.";

const ADVICE: Partial<Record<ProblemCode, string>> = {
  unknown_provider: 'No provider of this name was configured. Correct the caller, or add the provider.',
  unknown_service: 'OSC knows no such service. Correct the service id.',
  service_refused: 'OSC refused this workspace the service. The user has to check their plan.',
  reconnect_required: 'The grant was dead. The user has to connect again.',
  workspace_suspended: 'OSC had suspended the workspace.',
  provider_unavailable: `The provider gave no usable answer. ${SEE_CONNECTION}`,
  connection_unreadable: 'The stored token does not open with ENCRYPTION_KEYS. Run osc-broker doctor.',
  upstream_unreachable: 'The API behind the proxy could not be reached.',
  upstream_timeout: 'The API behind the proxy did not answer in time.',
  rate_limited: 'The caller passed a limit, and has to slow down.',
  limit_reached:
    "The call would have passed the key's maxInstances, or the balance was below its minBalance.",
  provider_required: "Several of the user's providers share this host. Limit the key to one of them.",
  approval_required: "The call needed the user's approval, and was not sent.",
  approval_denied: 'The user denied the call.',
  too_large: 'The body was larger than the broker takes.',
  ticket_mismatch: "The ticket was another user's, or had another nonce.",
  invalid_ticket: 'The ticket was too old, or had been used.',
};

function text(value: unknown): string | null {
  return typeof value === 'string' ? value : null;
}

/** Compares what was asked for with what the user has now. */
function whyNotConnected(event: AuditEvent, userId: string, connections: Connection[]): string {
  if (event.userId !== userId)
    return `The caller asked for ${event.userId}, but this user's id is ${userId}.`;
  if (connections.length === 0)
    return 'Nothing is connected under this id. Check the id, or have the user connect.';
  const there = connections.filter(({ provider }) => provider === event.provider);
  const providers = [...new Set(connections.map(({ provider }) => provider))];
  if (there.length === 0) return `The user has not connected this provider, only ${providers.join(', ')}.`;
  const workspaces = there.flatMap(({ workspace }) => workspace ?? []);
  if (event.workspace === null || workspaces.includes(event.workspace))
    return 'The user has connected since.';
  return workspaces.length === 0
    ? 'This connection has no workspace, so the caller has to leave that out.'
    : `The user has not connected this workspace, only ${workspaces.join(', ')}.`;
}

function adviceOn(event: AuditEvent, code: string, userId: string, connections: Connection[]): string {
  const reason = text(event.detail.reason);
  if (event.type === 'api_key.refused') return `The key was ${reason}. Give the caller a new one.`;
  if (code === 'not_connected') return whyNotConnected(event, userId, connections);
  if (code === 'workspace_required') {
    const there = connections.filter(({ provider }) => provider === event.provider);
    return there.length > 1
      ? `The caller has to name one of the workspaces ${there.map(({ workspace }) => workspace).join(', ')}.`
      : 'The user had several workspaces then, and the caller named none.';
  }
  return reason ?? ADVICE[code as ProblemCode] ?? "Look for the request's id in the broker's log.";
}

/** Newest first, with the repeats of a failure counted. */
export function failuresIn(events: AuditEvent[], userId: string, connections: Connection[]): Failure[] {
  const failures = new Map<string, Failure>();
  for (const event of events.toSorted((a, b) => b.at.getTime() - a.at.getTime())) {
    const { detail } = event;
    const code = text(detail.code) ?? (event.type === 'api_key.refused' ? 'unauthorized' : 'forbidden');
    const kind = {
      caller: event.apiKeyName,
      callerId: event.apiKeyId,
      subject: text(detail.subject),
      code,
      route: text(detail.route),
      userId: event.userId,
      provider: event.provider,
      workspace: event.workspace,
      serviceId: text(detail.serviceId),
      advice: adviceOn(event, code, userId, connections),
    };
    const key = JSON.stringify(kind);
    const known = failures.get(key);
    if (known) known.records++;
    else failures.set(key, { lastAt: event.at, records: 1, ...kind, requestId: text(detail.requestId) });
  }
  return [...failures.values()];
}
