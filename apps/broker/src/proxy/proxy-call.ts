import type { Duplex, Readable, Writable } from 'node:stream';
import type { Settings } from '#config';
import type { Caller } from '../callers/caller.js';
import type { Access } from '../callers/gatekeeper.js';
import type { ConnectionSelector } from '../grants/connections/connection.js';
import type { StoredToken } from '../grants/connections/stored-token.js';
import { problemOf } from '../server/http/problem-of.js';
import { Problem, type ProblemCode } from '../server/http/problem.js';
import type { CallRecord } from './activity/call-record.js';
import { isRead, type RawTarget, type Target } from './target.js';
import type { HeaderMap } from './transport/headers.js';
import type { Upload } from './transport/upload.js';
import type { Credential, Route } from './upstreams/upstream.js';

export const PROXY_ACCESS = {
  scope: 'proxy',
  limitedBy: { provider: 'configured', user: 'named' },
} satisfies Access;

/** What an entrance makes of its request, once the Gatekeeper has admitted the caller. */
export interface ProxyRequest extends RawTarget {
  caller: Caller;
  connection: ConnectionSelector;
  /** Names and values in turn. */
  rawHeaders: string[];
  body: Readable;
  limits: Settings['proxy'];
  /** The MCP tool that it calls. Activity then shows the operation `tool.call`. */
  tool?: string;
  /** An approval is then bound to the tool and these, in place of the body, and shows them. */
  toolArguments?: object;
  /** It needs the user's approval, whatever the caller's own `needsApproval` says. */
  needsApproval?: boolean;
  /** How long it waits for the user's decision, unless `Prefer: wait` says. 120 at most. */
  approvalWaitSeconds?: number;
  /** The broker wrote it, and it changes nothing whatever its method: an MCP handshake or list. It needs no approval. */
  onlyReads?: boolean;
  /** The broker repeats a call that had passed, and that upstream turned away unread. */
  isApproved?: boolean;
  hasCallerLeft(): boolean;
}

export interface Reply {
  status: number;
  headers: HeaderMap;
  /** Set if the body has already broken off. */
  failure?: Problem;
  /** Upstream's end of a WebSocket that it has accepted. There is then no body. */
  socket?: Duplex;
  /** Writes the body, at the pace of `out`, and ends it. */
  pipe(out: Writable): void;
  /** The whole body, or undefined if it is large or broke off. */
  smallBody(): Promise<Buffer | undefined>;
  discard(): void;
}

/** Whose turn it is. The broker's own steps have time limits of their own. */
type Awaited = 'broker' | 'caller' | 'upstream' | 'headers';

/** These say what may have been done, or that upstream never had the whole request. */
const SAFE_AFTER_SENDING: ProblemCode[] = [
  'upstream_unreachable',
  'upstream_timeout',
  'too_large',
  'invalid_request',
];

/** One call, from its admission to its last byte. However it ends, it ends here, and once. */
export class ProxyCall {
  // Each of these is set by one step, for those after it.
  record!: CallRecord;
  target!: Target;
  headers!: HeaderMap;
  upload!: Upload;
  /** Gives back its places among the calls in flight, as its end does. */
  leaveFlight!: () => void;
  route!: Route;
  grant?: StoredToken;
  /** The approval that lets it pass, if it needs one. */
  approvalId?: string;
  /** Set if it holds a place under a cap. Says what became of that, once. */
  settlePlace?: () => Promise<void>;
  credential!: Credential;
  /** Who approved or denied it. Activity shows it, if it is set before `CommitRecord` or the refusal. */
  decidedBy?: string;
  reply!: Reply;

  /** Upstream's status class, or else why the call failed. Undefined while it is in flight. */
  outcome?: string;
  /** What to answer instead of a reply, or why the reply was broken off. */
  error?: Error;
  /** The status that the caller was given. */
  status?: number;
  /** Upstream has the request, and has not turned its credential down. */
  sent = false;
  /** When the caller and the connection were last asked about and found valid. */
  confirmedAt = performance.now();
  bytesSent = 0;
  bytesReturned = 0;
  /** Whether the current attempt has its headers. */
  answered = false;

  private awaited: Awaited = 'broker';
  private awaitedSince = 0;
  private readonly cleanUps: (() => void)[] = [];

  constructor(readonly request: ProxyRequest) {}

  get ended(): boolean {
    return this.outcome !== undefined;
  }

  get isRead(): boolean {
    return this.request.onlyReads ?? isRead(this.target);
  }

  onEnd(cleanUp: () => void): void {
    if (this.ended) cleanUp();
    else this.cleanUps.push(cleanUp);
  }

  waitFor(awaited: Awaited): void {
    this.awaited = awaited === 'headers' && this.answered ? 'upstream' : awaited;
    this.awaitedSince = performance.now();
  }

  /** Ends it if the caller has gone, or it has waited too long. */
  checkProgress(now: number): void {
    // A WebSocket may still be passing on its caller's last messages.
    if (this.status !== 101 && this.request.hasCallerLeft()) return this.end('caller_left');
    const { headersTimeoutMs, idleTimeoutMs } = this.request.limits;
    const limitMs = this.awaited === 'headers' ? headersTimeoutMs : idleTimeoutMs;
    if (this.awaited === 'broker' || now - this.awaitedSince < limitMs) return;
    this.fail(
      this.awaited === 'caller'
        ? new Problem('invalid_request', `The body stopped arriving for ${limitMs} ms.`)
        : new Problem(
            'upstream_timeout',
            `Upstream was silent for ${limitMs} ms. It may still have done the work.`,
          ),
    );
  }

  fail(error: unknown): void {
    if (this.ended) return;
    const mayBeDone = this.sent && this.status === undefined && !this.isRead;
    this.error = (mayBeDone ? invitingNoRetry(error) : error) as Error;
    this.end(problemOf(this.error)?.code ?? 'internal_error');
  }

  end(outcome: string): void {
    if (this.ended) return;
    this.outcome = outcome;
    for (const cleanUp of this.cleanUps) cleanUp();
  }
}

/** A 503 or a 404 would tell the caller that nothing was done, and it would send the write again. */
function invitingNoRetry(error: unknown): unknown {
  const code = problemOf(error)?.code ?? 'internal_error';
  if (SAFE_AFTER_SENDING.includes(code)) return error;
  const detail = `The call was ended (${code}) after it had been sent, so upstream may have done the work.`;
  return Object.assign(new Problem('upstream_unreachable', detail, { cause: code }), { cause: error });
}
