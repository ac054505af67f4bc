import { Injectable } from '@nestjs/common';
import { type Caller, onlyServiceOf } from '../../callers/caller.js';
import { STOPPED_BY_USER } from '../../callers/stops/stopped.js';
import { type Decider, StopsService } from '../../callers/stops/stops.service.js';
import { qualifiedId, withApp } from '../../server/apps/user-id.js';
import { matches, UUID } from '../../server/http/fields.js';
import {
  DEFAULT_PAGE_SIZE,
  type Keyset,
  type Page,
  type PageQuery,
  paginate,
} from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import type {
  AllApprovalsQuery,
  AppApproval,
  Approval,
  ApprovalQuery,
  ApprovalRequest,
  ApprovalSummary,
  Decision,
} from './approvals.dto.js';
import { ApprovalsRepository, type PendingFilter, type StoredApproval } from './approvals.repository.js';

/** Each has its body, of up to 64 KiB. */
const MAX_WITH_REQUESTS = 100;

const OLDEST_FIRST: Keyset<StoredApproval> = {
  keyOf: ({ createdAt, id }) => [String(createdAt.getTime()), id],
  shape: [/^\d{1,14}$/, UUID.pattern],
};

const NO_SUCH_APPROVAL = new Problem(
  'not_found',
  'This user has no such approval. It may have expired, or ended with its key, a stop or a disconnect.',
);
const ALREADY_DECIDED = new Problem('already_decided', 'This approval has been decided, and stays so.');

function toSummary(approval: StoredApproval): ApprovalSummary {
  const { id, url, status, userId, provider, workspace, service, jobId, createdAt, expiresAt } = approval;
  const { action, jobName, ...names } = approval.summary;
  return {
    ...{ id, url, status, summary: `${service} wants to ${action}.` },
    ...{ userId, provider, workspace: workspace || null, service },
    job: jobId === null ? null : { id: jobId, name: jobName },
    ...{ ...names, createdAt, expiresAt },
  };
}

/** Approvals as those who list and decide them see them. */
@Injectable()
export class ApprovalsService {
  constructor(
    private readonly repository: ApprovalsRepository,
    private readonly stops: StopsService,
  ) {}

  /** A job's key sees only its own, since another job's requests may hold what its limits keep from it. */
  async list(caller: Caller, userId: string, query: ApprovalQuery): Promise<Page<Approval>> {
    const { provider, workspace, cursor, limit = MAX_WITH_REQUESTS } = query;
    const providers = provider ? [provider] : caller.providers.length > 0 ? caller.providers : undefined;
    const filter = { userId, service: onlyServiceOf(caller), jobId: caller.job?.id, providers, workspace };
    const page = await this.page(filter, { cursor, limit: Math.min(limit, MAX_WITH_REQUESTS) });
    const requests = await this.repository.requestsOf(page.items.map(({ id }) => id));
    const items = page.items.flatMap((item) => {
      const request = requests.get(item.id);
      return request ? { ...item, request } : [];
    });
    return { ...page, items };
  }

  /** For an operator, who is not shown the requests. */
  async listAll({ app, userId, ...query }: AllApprovalsQuery): Promise<Page<AppApproval>> {
    const page = await this.page({ app, userId: userId && qualifiedId(app, userId) }, query);
    return { ...page, items: page.items.map(withApp) };
  }

  /** The oldest. */
  pendingAt(connectionIds: string[]): Promise<StoredApproval[]> {
    return this.repository.pending({ connectionIds }, DEFAULT_PAGE_SIZE);
  }

  /** Whoever calls this has to check whose it is. */
  async find(id: string): Promise<(StoredApproval & { request: ApprovalRequest }) | undefined> {
    const approval = matches(UUID, id) ? await this.repository.withId(id) : undefined;
    const request = approval && (await this.repository.requestsOf([id])).get(id);
    return request && { ...approval, request };
  }

  async decide(userId: string, id: string, decision: Decision, by: Decider): Promise<Approval> {
    if (!(await this.stops.mayDecide(userId, by))) throw STOPPED_BY_USER;
    const found = await this.find(id);
    if (found?.userId !== userId) throw NO_SUCH_APPROVAL;
    if (found.status !== 'pending') throw ALREADY_DECIDED;

    const status = decision === 'approve' ? 'approved' : 'denied';
    const decided = await this.repository.decide(id, status, by.actor?.name ?? 'user', by.actor);
    if (decided) return { ...toSummary(decided), request: found.request };
    throw (await this.repository.withId(id)) ? ALREADY_DECIDED : NO_SUCH_APPROVAL;
  }

  private page(filter: PendingFilter, query: PageQuery): Promise<Page<ApprovalSummary>> {
    const fetch = (take: number, after?: string[]): Promise<StoredApproval[]> =>
      this.repository.pending(filter, take, after);
    return paginate(query, OLDEST_FIRST, fetch, toSummary);
  }
}
