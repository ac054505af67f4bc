import { Controller, Get, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import type { AuditEvent } from '../../events/audit/audit.dto.js';
import { AuditService } from '../../events/audit/audit.service.js';
import { EVENT_TYPES } from '../../events/event.js';
import { OSC_USER_PREFIX } from '../../grants/connections/osc-owner.js';
import type { AdminActivity } from '../../proxy/activity/activity.dto.js';
import { ActivityService } from '../../proxy/activity/activity.service.js';
import { ApprovalsService } from '../../proxy/approvals/approvals.service.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { everyPage, type Page, type PageQuery } from '../../server/http/paging.js';
import { UserReports } from '../users/user-reports.js';
import { ConsolePages, PAGE_SIZE } from './console-pages.js';
import { ActivitySearch, AuditSearch, type LogSearch, periodOf, UserSearch } from './console.dto.js';
import { sendExport } from './export.js';

const EVENT_COLUMNS = [
  'id',
  'at',
  'type',
  'app',
  'userId',
  'provider',
  'workspace',
  'apiKeyId',
  'apiKeyName',
  'tokenId',
  'detail',
] as const;

const ACTIVITY_COLUMNS = [
  'id',
  'at',
  'app',
  'userId',
  'provider',
  'workspace',
  'service',
  'apiKeyId',
  'job',
  'method',
  'host',
  'path',
  'operation',
  'serviceId',
  'instance',
  'tool',
  'status',
  'error',
  'decidedBy',
  'summary',
  'count',
] as const;

/** An operator often leaves out the `osc:` that a sign-in puts before an id. */
function idsMeantBy(userId: string | undefined): (string | undefined)[] {
  return userId ? [userId, OSC_USER_PREFIX + userId] : [undefined];
}

/** The audit log, activity and pending approvals. An export holds what its page lists, to the end. */
@Controller('console')
export class LogsController {
  constructor(
    private readonly audit: AuditService,
    private readonly activity: ActivityService,
    private readonly approvals: ApprovalsService,
    private readonly users: UserReports,
    private readonly pages: ConsolePages,
  ) {}

  @Get('audit')
  @ConsoleRoute()
  async listEvents(@Query() query: AuditSearch, @Res() reply: FastifyReply): Promise<void> {
    const page = await this.events(query, { cursor: query.cursor, limit: PAGE_SIZE });
    const suggestions = (await this.usersLike(query, page)).filter(
      (id) => !idsMeantBy(query.userId).includes(id),
    );
    this.pages.send(reply, 'audit', { query, types: EVENT_TYPES, page, suggestions });
  }

  @Get('audit/export')
  @ConsoleRoute()
  exportEvents(@Query() query: AuditSearch, @Res() reply: FastifyReply): Promise<void> {
    const batches = everyPage((paging) => this.events(query, paging));
    return sendExport(reply, {
      name: 'audit',
      format: query.format ?? 'csv',
      columns: EVENT_COLUMNS,
      batches,
    });
  }

  @Get('activity')
  @ConsoleRoute()
  async listActivity(@Query() query: ActivitySearch, @Res() reply: FastifyReply): Promise<void> {
    const page = await this.calls(query, { cursor: query.cursor, limit: PAGE_SIZE });
    this.pages.send(reply, 'activity', { query, page, suggestions: await this.usersLike(query, page) });
  }

  @Get('activity/export')
  @ConsoleRoute()
  exportActivity(@Query() query: ActivitySearch, @Res() reply: FastifyReply): Promise<void> {
    const batches = everyPage((paging) => this.calls(query, paging));
    return sendExport(reply, {
      name: 'activity',
      format: query.format ?? 'csv',
      columns: ACTIVITY_COLUMNS,
      batches,
    });
  }

  @Get('approvals')
  @ConsoleRoute()
  async listApprovals(@Query() query: UserSearch, @Res() reply: FastifyReply): Promise<void> {
    const page = await this.approvals.listAll({ ...query, limit: PAGE_SIZE });
    this.pages.send(reply, 'approvals', { query, page });
  }

  private async usersLike({ userId, app }: LogSearch, { items }: Page<unknown>): Promise<string[]> {
    return userId && items.length === 0 ? this.users.idsLike(userId, app) : [];
  }

  private calls(query: ActivitySearch, paging: PageQuery): Promise<Page<AdminActivity>> {
    const { app, apiKey, userId, changes } = query;
    return this.activity.listAll({ app, apiKey, userId, changes, ...periodOf(query), ...paging });
  }

  private events(query: AuditSearch, paging: PageQuery): Promise<Page<AuditEvent>> {
    const { app, apiKey, type, userId } = query;
    return this.audit.list({ app, apiKey, type, ...periodOf(query), ...paging }, idsMeantBy(userId));
  }
}
