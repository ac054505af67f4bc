import { Injectable } from '@nestjs/common';
import { Semaphore } from '#concurrency';
import { Pseudonyms } from '../../events/audit/pseudonyms.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { Problem } from '../../server/http/problem.js';
import type { ProxyCall } from '../proxy-call.js';
import { ApprovalsRepository, type StoredApproval } from './approvals.repository.js';
import { describeCall, identityOf } from './describe-call.js';

/** Throws unless it is approved. */
export function acceptApproval(
  call: ProxyCall,
  { id, url, expiresAt, status, decidedBy }: StoredApproval,
): void {
  call.decidedBy = decidedBy ?? undefined;
  if (status === 'approved') return void (call.approvalId = id);
  const members = { approval: { id, url, expiresAt } };
  throw status === 'denied'
    ? new Problem('approval_denied', 'The user has denied this call, and it was not sent.', { members })
    : new Problem(
        'approval_required',
        `This call was not sent: it needs the user's approval. Send them to ${url} and then repeat it.`,
        { members },
      );
}

/** Approvals as the proxy's steps see them. */
@Injectable()
export class CallApprovals {
  /** The proxy's calls have no share of the pool, so one caller's flood would otherwise fill it. */
  private readonly turns = new Semaphore(2, { maxWaiting: 2000, maxWaitMs: 10_000 });

  constructor(
    private readonly repository: ApprovalsRepository,
    private readonly pseudonyms: Pseudonyms,
    private readonly providers: ProviderRegistry,
  ) {}

  /** The approval of an identical call, or else a new one. The call's body has been read. */
  of(call: ProxyCall): Promise<StoredApproval> {
    return this.inTurn(call, async () => {
      // Keyed, or a copy of the database would let anyone try passwords against a body.
      const fingerprint = await this.pseudonyms.digestOf(identityOf(call));
      const { request, grant } = call;
      const { displayName } = this.providers.get(grant!.provider).definition;
      return (
        (await this.repository.openFor(fingerprint)) ??
        this.repository.create({
          fingerprint,
          caller: request.caller,
          grant: grant!,
          ...describeCall(call, displayName),
        })
      );
    });
  }

  /** False if another call was first, or the approval has ended. */
  spend(call: ProxyCall, id: string): Promise<boolean> {
    return this.inTurn(call, () => this.repository.spend(id));
  }

  private async inTurn<Result>({ request }: ProxyCall, work: () => Promise<Result>): Promise<Result> {
    const release = await this.turns.acquire(request.caller.id);
    return work().finally(release);
  }
}
