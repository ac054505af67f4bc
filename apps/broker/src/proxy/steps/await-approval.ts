import { Injectable } from '@nestjs/common';
import { Problem } from '../../server/http/problem.js';
import { TokensService } from '../../tokens/tokens.service.js';
import { Allowances } from '../allowances/allowances.js';
import type { StoredApproval } from '../approvals/approvals.repository.js';
import { acceptApproval, CallApprovals } from '../approvals/call-approvals.js';
import { approvedBytesOf } from '../approvals/describe-call.js';
import { needsApproval } from '../approvals/needs-approval.js';
import { MAX_WAIT_SECONDS, takeWait } from '../approvals/prefer-wait.js';
import { WaitingCalls } from '../approvals/waiting-calls.js';
import type { ProxyCall } from '../proxy-call.js';
import { MAX_KEPT_BYTES } from '../transport/upload.js';
import { LimitInFlight } from './limit-in-flight.js';
import { LoadConnection } from './load-connection.js';

const TOO_LARGE = new Problem(
  'too_large',
  "This call needs the user's approval, and a body over 64 KiB cannot be approved.",
);

/** After the checks, so that nobody is asked about a call that is refused anyway. `SpendApproval` uses it up. */
@Injectable()
export class AwaitApproval {
  constructor(
    private readonly approvals: CallApprovals,
    private readonly allowances: Allowances,
    private readonly waiting: WaitingCalls,
    private readonly inFlight: LimitInFlight,
    private readonly connections: LoadConnection,
    private readonly tokens: TokensService,
  ) {}

  run(call: ProxyCall): Promise<void> | void {
    if (needsApproval(call)) return this.ask(call);
  }

  private async ask(call: ProxyCall): Promise<void> {
    if (call.request.toolArguments === undefined) await call.upload.whole();
    if (call.ended) return;
    if ((approvedBytesOf(call)?.length ?? Infinity) > MAX_KEPT_BYTES) throw TOO_LARGE;
    const seconds = Math.min(
      takeWait(call.headers) ?? call.request.approvalWaitSeconds ?? 0,
      MAX_WAIT_SECONDS,
    );
    await this.allowances.check(call);
    let approval = await this.approvals.of(call);
    if (approval.status === 'pending' && seconds > 0)
      approval = await this.afterWaiting(call, approval, seconds);
    acceptApproval(call, approval);
  }

  /** A call that waits is not in flight: it takes no place of another's, and is checked afresh before it goes on. */
  private async afterWaiting(
    call: ProxyCall,
    pending: StoredApproval,
    seconds: number,
  ): Promise<StoredApproval> {
    call.leaveFlight();
    if (!(await this.waiting.untilChanged(call, pending.id, seconds * 1000))) return pending;
    const { caller } = call.request;
    const askedAt = performance.now();
    await caller.confirm();
    await this.tokens.reread(call.grant!, caller);
    // Its token may have run out meanwhile.
    await this.connections.load(call);
    const approval = await this.approvals.of(call);
    call.confirmedAt = askedAt;
    if (approval.status === 'approved') this.inFlight.run(call);
    return approval;
  }
}
