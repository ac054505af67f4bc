import { Injectable } from '@nestjs/common';
import { acceptApproval, CallApprovals } from '../approvals/call-approvals.js';
import type { ProxyCall } from '../proxy-call.js';

/** As late as can be, so that a call which the broker then fails to send does not cost the user's approval. */
@Injectable()
export class SpendApproval {
  constructor(private readonly approvals: CallApprovals) {}

  run(call: ProxyCall): Promise<void> | void {
    if (call.approvalId) return this.spend(call);
  }

  private async spend(call: ProxyCall): Promise<void> {
    while (!(await this.approvals.spend(call, call.approvalId!))) {
      // That decision was for the call that came first.
      call.decidedBy = undefined;
      acceptApproval(call, await this.approvals.of(call));
    }
  }
}
