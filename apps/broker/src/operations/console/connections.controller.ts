import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { AuditService } from '../../events/audit/audit.service.js';
import { ConnectionStates } from '../../grants/connections/connection-states.js';
import { type ConnectionSelector, NO_WORKSPACE } from '../../grants/connections/connection.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { ManualRefresh } from '../../grants/refresh/manual-refresh.js';
import { qualifiedId, withApp } from '../../server/apps/user-id.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { ConsolePages, PAGE_SIZE } from './console-pages.js';
import { ConnectionSearch, OneConnection } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';

function selectorOf({ app, userId, provider, workspace = NO_WORKSPACE }: OneConnection): ConnectionSelector {
  return { userId: qualifiedId(app, userId), provider, workspace };
}

@Controller('console')
export class ConsoleConnectionsController {
  constructor(
    private readonly connections: ConnectionsService,
    private readonly states: ConnectionStates,
    private readonly manualRefresh: ManualRefresh,
    private readonly audit: AuditService,
    private readonly pages: ConsolePages,
  ) {}

  @Get('connections')
  @ConsoleRoute()
  async list(@Query() query: ConnectionSearch, @Res() reply: FastifyReply): Promise<void> {
    const { app, search, status, cursor } = query;
    const filter = status === 'failing' ? { app, search, failing: true } : { app, search, status };
    const page = await this.connections.list(filter, { cursor, limit: PAGE_SIZE });
    const items = (await this.states.of(page.items)).map(withApp);
    this.pages.send(reply, 'connections', { query, page: { ...page, items } });
  }

  @Get('connection')
  @ConsoleRoute()
  async show(@Query() query: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const selector = selectorOf(query);
    const connection = await this.states.ofOne(await this.connections.get(selector));
    const page = await this.audit.list({ ...selector, cursor: query.cursor, limit: PAGE_SIZE });
    this.pages.send(reply, 'connection', {
      selector: withApp(selector),
      connection: withApp(connection),
      page,
    });
  }

  @Post('connection/refresh')
  @ConsoleRoute()
  async refresh(@Body() form: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const { lastError } = await this.manualRefresh.refresh(selectorOf(form));
    this.pages.redirect(reply, '/connection', {
      ...withApp(selectorOf(form)),
      done: lastError ? 'refresh-failed' : 'refreshed',
    });
  }

  @Post('connection/disconnect')
  @ConsoleRoute()
  async disconnect(@Body() form: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    await this.connections.disconnect(selectorOf(form), { actor: CONSOLE_ACTOR, reason: 'operator' });
    this.pages.redirect(reply, '/connections', { app: form.app, search: form.userId, done: 'disconnected' });
  }
}
