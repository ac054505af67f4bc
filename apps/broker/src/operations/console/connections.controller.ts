import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { AuditService } from '../../events/audit/audit.service.js';
import { ConnectionStates } from '../../grants/connections/connection-states.js';
import { type ConnectionKey, NO_WORKSPACE } from '../../grants/connections/connection.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { ManualRefresh } from '../../grants/refresh/manual-refresh.js';
import { RevocationsRepository } from '../../grants/revocation/revocations.repository.js';
import { qualifiedId, withApp } from '../../server/apps/user-id.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { ConsolePages, PAGE_SIZE, type Place } from './console-pages.js';
import { ConnectionSearch, OneConnection } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';
import { unless } from './forms.js';
import { CHANGED_MEANWHILE, digestOf, nameOfConnection, nameOfUser } from './shown.js';

export function keyOf({ app, userId, provider, workspace = NO_WORKSPACE }: OneConnection): ConnectionKey {
  return { userId: qualifiedId(app, userId), provider, workspace };
}

export function pageOf({ app, userId, provider, workspace }: OneConnection): Required<Place> {
  return ['/connection', { app, userId, provider, workspace }];
}

@Controller('console')
export class ConsoleConnectionsController {
  constructor(
    private readonly connections: ConnectionsService,
    private readonly states: ConnectionStates,
    private readonly manualRefresh: ManualRefresh,
    private readonly providers: ProviderRegistry,
    private readonly revocations: RevocationsRepository,
    private readonly audit: AuditService,
    private readonly pages: ConsolePages,
  ) {}

  @Get('connections')
  @ConsoleRoute()
  async list(@Query() query: ConnectionSearch, @Res() reply: FastifyReply): Promise<void> {
    const { app, provider, status, cursor } = query;
    const filter = { app, provider, search: query.search?.trim() || undefined };
    const page = await this.connections.list(
      status === 'failing' ? { ...filter, failing: true } : { ...filter, status },
      { cursor, limit: PAGE_SIZE },
    );
    const items = (await this.states.of(page.items)).map(withApp);
    const providers = this.providers.all.map(({ name }) => name);
    this.pages.send(reply, 'connections', { query, providers, page: { ...page, items } });
  }

  @Get('connection')
  @ConsoleRoute()
  async show(@Query() query: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const key = keyOf(query);
    const connection = await this.states.ofOne(await this.connections.get(key));
    const page = await this.audit.list({ ...key, cursor: query.cursor, limit: PAGE_SIZE });
    this.pages.send(reply, 'connection', { selector: withApp(key), connection: withApp(connection), page });
  }

  @Post('connection/refresh')
  @ConsoleRoute()
  async refresh(@Body() form: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const after = await unless('provider_unavailable', this.manualRefresh.refresh(keyOf(form)));
    const outcome = after?.lastError ? 'The refresh failed.' : 'Refreshed, so the grant is alive.';
    this.pages.redirect(reply, pageOf(form), after ? outcome : 'A refresh is under way. Reload in a moment.');
  }

  @Get('connection/disconnect')
  @ConsoleRoute()
  async askToDisconnect(@Query() query: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const connection = await this.connections.get(keyOf(query));
    const cancel = pageOf(query);
    this.pages.confirm(reply, {
      title: `Disconnect ${nameOfConnection(query)}?`,
      section: 'Connections',
      effects: [
        `The broker deletes this one grant of ${nameOfUser(query)}, and no service can use it any more. Only the user can bring it back.`,
        this.revocations.revoking.includes(query.provider)
          ? 'The provider is asked to revoke it.'
          : 'It is not revoked at the provider, so a token that was handed out stays valid until it expires.',
        'Nothing that was created with it is deleted, so instances go on running and costing.',
        'The user keeps their other connections, and their id stays in the logs until you erase them.',
      ],
      button: 'Delete the grant',
      fields: { ...cancel[1], shown: digestOf([connection]) },
      cancel,
    });
  }

  @Post('connection/disconnect')
  @ConsoleRoute()
  async disconnect(@Body() form: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const connection = await unless('not_connected', this.connections.get(keyOf(form)));
    if (connection && digestOf([connection]) !== form.shown)
      return this.pages.redirect(reply, pageOf(form), CHANGED_MEANWHILE);
    if (connection)
      await this.connections.disconnect(keyOf(form), { actor: CONSOLE_ACTOR, reason: 'operator' });
    const notice = `Disconnected ${nameOfConnection(form)} for ${nameOfUser(form)}.`;
    this.pages.redirect(reply, ['/user', { app: form.app, userId: form.userId }], notice);
  }
}
