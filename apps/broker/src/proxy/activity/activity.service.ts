import { Injectable } from '@nestjs/common';
import { Database } from '#database';
import { Pseudonyms } from '../../events/audit/pseudonyms.js';
import { requireAppFilter } from '../../server/apps/known-apps.js';
import { bareId, qualifiedId } from '../../server/apps/user-id.js';
import { everyPage, type Keyset, type Page, type PageQuery, paginate } from '../../server/http/paging.js';
import { ActivityLog } from './activity-log.js';
import type { Activity, ActivityQuery, AdminActivity } from './activity.dto.js';
import {
  type ActivityFilter,
  ActivityRepository,
  type CreatedInstance,
  type ServiceActivity,
  type StoredActivity,
} from './activity.repository.js';
import { TOOL_CALL } from './call-record.js';
import { summaryOf } from './wording.js';

/** For whoever holds the encryption keys. The pseudonym is the same in all of one erased user's rows. */
export type TracedActivity = AdminActivity & Pick<StoredActivity, 'pseudonym'>;

const NEWEST_FIRST: Keyset<StoredActivity> = { keyOf: ({ id }) => [id], shape: [/^[1-8]?\d{1,18}$/] };

function forUser({ app, apiKeyId, pseudonym, ...row }: StoredActivity): Activity {
  return { ...row, operation: row.tool === null ? row.operation : TOOL_CALL, summary: summaryOf(row) };
}

function forAdmin(row: StoredActivity): AdminActivity {
  return { ...forUser(row), userId: row.userId && bareId(row.userId), app: row.app, apiKeyId: row.apiKeyId };
}

export function changesIn({ changes }: Pick<ActivityQuery, 'changes'>): boolean | undefined {
  return changes === undefined ? undefined : changes === 'true';
}

/** Reads what was done through the proxy. Every list is newest first. */
@Injectable()
export class ActivityService {
  constructor(
    private readonly repository: ActivityRepository,
    private readonly log: ActivityLog,
    private readonly pseudonyms: Pseudonyms,
    private readonly database: Database,
  ) {}

  /** One user's. `userId` is the stored id, here and in the rows. */
  list(query: ActivityFilter & PageQuery & { userId: string }): Promise<Page<Activity>> {
    return this.page(query, forUser);
  }

  /** Everyone's. `userId` is as its application knows it, here and in the rows. */
  async listAll(query: ActivityQuery): Promise<Page<AdminActivity>> {
    return this.page(await this.filterOf(query), forAdmin);
  }

  tracedPages(query: ActivityQuery): AsyncGenerator<TracedActivity[]> {
    return everyPage((paging) => this.trace({ ...query, ...paging }), query.cursor);
  }

  /** As `listAll`, but it also finds a user who has been erased. `complete` is false if some rows may be missing. */
  async trace(query: ActivityQuery): Promise<Page<TracedActivity> & { complete: boolean }> {
    const filter = await this.filterOf(query);
    const { pseudonyms, complete } = await this.pseudonyms.everyOf(filter.userId ?? '');
    const page = await this.page({ ...filter, pseudonyms }, (row) => ({
      ...forAdmin(row),
      pseudonym: row.pseudonym,
    }));
    return { ...page, complete };
  }

  /** The services that have acted through each of a user's connections, the latest first. A refusal is not an act. */
  async servicesOf(userId: string): Promise<ServiceActivity[]> {
    await this.log.flush(userId);
    return this.repository.servicesOf(userId);
  }

  /** Those that were, or may have been, created through a connection, and not deleted through it since. */
  async createdInstances({
    userId,
    provider,
    workspace,
  }: Record<'userId' | 'provider' | 'workspace', string>): Promise<CreatedInstance[]> {
    await this.log.flush(userId);
    return this.repository.createdInstances({ userId, provider, workspace });
  }

  private async filterOf(query: ActivityQuery): Promise<ActivityFilter & PageQuery> {
    await requireAppFilter(this.database.prisma, query.app);
    return {
      ...query,
      userId: query.userId && qualifiedId(query.app, query.userId),
      changes: changesIn(query),
    };
  }

  private async page<Item>(
    query: ActivityFilter & PageQuery,
    toItem: (row: StoredActivity) => Item,
  ): Promise<Page<Item>> {
    if (query.cursor === undefined) await this.log.flush(query.userId);
    return paginate(
      query,
      NEWEST_FIRST,
      (take, after) => this.repository.list(query, take, after?.[0]),
      toItem,
    );
  }
}
