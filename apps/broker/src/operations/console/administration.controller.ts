import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { AuditService } from '../../events/audit/audit.service.js';
import { EVENT_TYPES } from '../../events/event.js';
import { WebhooksService } from '../../events/webhooks/webhooks.service.js';
import { OSC_USER_PREFIX } from '../../grants/connections/osc-owner.js';
import { qualifiedId } from '../../server/apps/user-id.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { UserReports } from '../users/user-reports.js';
import { ConsolePages, PAGE_SIZE } from './console-pages.js';
import { AuditSearch, ById, UserSearch, WebhookQuery } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';

@Controller('console')
export class AdministrationController {
  constructor(
    private readonly webhooks: WebhooksService,
    private readonly audit: AuditService,
    private readonly users: UserReports,
    private readonly pages: ConsolePages,
  ) {}

  @Get('webhooks')
  @ConsoleRoute()
  async listWebhooks(@Query() { app, id, cursor }: WebhookQuery, @Res() reply: FastifyReply): Promise<void> {
    const { items: webhooks } = await this.webhooks.list({ app });
    const chosen = id ?? webhooks[0]?.id;
    const page = chosen && (await this.webhooks.deliveries(chosen, { cursor, limit: PAGE_SIZE }));
    this.pages.send(reply, 'webhooks', { webhooks, chosen, page });
  }

  @Post('webhooks/test')
  @ConsoleRoute()
  async testWebhook(@Body() { id }: ById, @Res() reply: FastifyReply): Promise<void> {
    await this.webhooks.sendTest(id);
    this.pages.redirect(reply, '/webhooks', { id });
  }

  @Post('webhooks/delete')
  @ConsoleRoute()
  async deleteWebhook(@Body() { id }: ById, @Res() reply: FastifyReply): Promise<void> {
    await this.webhooks.delete(id, CONSOLE_ACTOR);
    this.pages.redirect(reply, '/webhooks', { done: 'deleted' });
  }

  @Get('user')
  @ConsoleRoute()
  async showUser(@Query() { app, userId }: UserSearch, @Res() reply: FastifyReply): Promise<void> {
    this.pages.send(reply, 'user', { report: userId && (await this.users.of(qualifiedId(app, userId))) });
  }

  @Get('audit')
  @ConsoleRoute()
  async listEvents(@Query() query: AuditSearch, @Res() reply: FastifyReply): Promise<void> {
    const { userId } = query;
    const filter = { ...query, limit: PAGE_SIZE };
    const ids: (string | undefined)[] = userId ? [userId, OSC_USER_PREFIX + userId] : [undefined];
    const page = await this.audit.list(filter, ids);
    const alike = userId && page.items.length === 0 ? await this.users.idsLike(userId, query.app) : [];
    const suggestions = alike.filter((id) => !ids.includes(id));
    this.pages.send(reply, 'audit', { query, types: EVENT_TYPES, page, suggestions });
  }
}
