import type { ProxyCall, ProxyRequest } from '../proxy-call.js';
import { destinationOf, isRead } from '../target.js';
import type { Operation } from '../upstreams/upstream.js';
import type { ActivityLog } from './activity-log.js';
import type { Entry, Outcome } from './entry.js';

export const TOOL_CALL = 'tool.call';

/** As much as is known of a call that was refused before it had its steps. */
export interface Attempt extends Pick<ProxyRequest, 'method' | 'host' | 'path' | 'tool'> {
  caller: Entry['caller'];
  /** With the user's stored id. */
  connection: Partial<ProxyRequest['connection']>;
}

export function entryOfAttempt(attempt: Attempt, begunAt: number, error?: string): Entry {
  const { caller, method, tool } = attempt;
  const { userId, provider, workspace } = attempt.connection;
  const operation = tool === undefined ? undefined : TOOL_CALL;
  return {
    caller,
    begunAt,
    userId,
    provider,
    workspace,
    method,
    ...destinationOf(attempt),
    operation,
    tool,
    error,
  };
}

/** One subscription may name several. */
function servicesOf(operation: Operation | undefined): string | undefined {
  const ids = operation?.serviceIds;
  return ids && ids.length > 1 ? [...new Set(ids)].join(', ') : ids?.[0];
}

/** This is how an MCP server says that it speaks an earlier revision. To the user it would look like a failure. */
function isOtherRevision({ request, headers }: ProxyCall, { status = 0 }: Outcome): boolean {
  return status >= 400 && request.onlyReads === true && headers['mcp-method'] === 'server/discover';
}

/** Sees to it that one call is recorded once, however it ends. */
export class CallRecord {
  private readonly begunAt = performance.now();
  private state: 'unsent' | 'read' | 'committing' | 'settled' | { rowId: string } = 'unsent';

  constructor(
    private readonly log: ActivityLog,
    private readonly call: ProxyCall,
  ) {}

  /** The call is allowed, and about to be sent. A change or a tool's call must wait for the result. */
  open(): Promise<void> | void {
    this.log.requireRoom();
    if (!this.call.isRead || this.call.request.tool !== undefined) return this.commit();
    this.state = 'read';
  }

  /** Upstream has answered, or the call has ended. */
  settle(): void {
    const { state, call, log } = this;
    if (state === 'committing' || state === 'settled') return;
    this.state = 'settled';
    const outcome = this.outcome();
    if (typeof state === 'object') log.outcome(state.rowId, outcome);
    else if (isOtherRevision(call, outcome)) return;
    else if (state === 'read' && (call.sent || call.answered)) log.read(this.entry(outcome));
    else if (call.error !== undefined) log.refusal(this.entry(outcome));
  }

  private async commit(): Promise<void> {
    this.state = 'committing';
    try {
      this.state = { rowId: await this.log.change(this.entry({})) };
    } catch (error) {
      this.state = 'unsent';
      throw error;
    } finally {
      if (this.call.ended) this.settle();
    }
  }

  /** Empty if upstream has the call, and the caller left before it answered. */
  private outcome(): Outcome {
    const { answered, reply, sent, error, outcome } = this.call;
    if (answered) return { status: reply.status };
    return sent && error === undefined ? {} : { error: outcome };
  }

  private entry({ status, error }: Outcome): Entry {
    const { request, target, route, grant, decidedBy } = this.call;
    // Each of these is unset until its step has run.
    if (!target) return entryOfAttempt(request, this.begunAt, error);
    const operation = route?.operation;
    const { caller, connection, tool } = request;
    return {
      caller,
      begunAt: this.begunAt,
      userId: connection.userId,
      provider: connection.provider,
      workspace: grant?.workspace ?? connection.workspace,
      // The POST of an MCP handshake would be told as a change.
      method: request.onlyReads && !isRead(target) ? undefined : target.method,
      host: target.host,
      hostIsCommon: route !== undefined && !route.hostNamesOwner,
      path: target.path,
      // Shown as `tool.call` all the same. It gives the row its words, and tells which instances an agent has left.
      operation: operation?.name ?? (tool && TOOL_CALL),
      serviceId: servicesOf(operation),
      instance: operation?.instance ?? operation?.instances?.join(', '),
      tool,
      decidedBy,
      status,
      error,
    };
  }
}
