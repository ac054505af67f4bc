import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { type ConnectionSelector, NO_WORKSPACE } from '../../grants/connections/connection.js';
import { ConnectionStates } from '../../grants/connections/connection-states.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { AuditService } from '../../events/audit/audit.service.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { ManualRefresh } from '../../grants/refresh/manual-refresh.js';
import { ConsolePages, PAGE_SIZE } from './console-pages.js';
import { ConnectionSearch, OneConnection } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';

function selectorOf({ userId, provider, workspace = NO_WORKSPACE }: OneConnection): ConnectionSelector {
  return { userId, provider, workspace };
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
    const { search, status, cursor } = query;
    const filter = status === 'failing' ? { search, failing: true } : { search, status };
    const page = await this.connections.list(filter, { cursor, limit: PAGE_SIZE });
    const items = await this.states.of(page.items);
    this.pages.send(reply, 'connections', { query, page: { ...page, items } });
  }

  @Get('connection')
  @ConsoleRoute()
  async show(@Query() query: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const selector = selectorOf(query);
    const connection = await this.states.ofOne(await this.connections.get(selector));
    const page = await this.audit.list({ ...selector, cursor: query.cursor, limit: PAGE_SIZE });
    this.pages.send(reply, 'connection', { selector, connection, page });
  }

  @Post('connection/refresh')
  @ConsoleRoute()
  async refresh(@Body() form: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const { lastError } = await this.manualRefresh.refresh(selectorOf(form));
    this.pages.redirect(reply, '/connection', {
      ...selectorOf(form),
      done: lastError ? 'refresh-failed' : 'refreshed',
    });
  }

  @Post('connection/disconnect')
  @ConsoleRoute()
  async disconnect(@Body() form: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    await this.connections.disconnect(selectorOf(form), { actor: CONSOLE_ACTOR, reason: 'operator' });
    this.pages.redirect(reply, '/connections', { search: form.userId, done: 'disconnected' });
  }
}
