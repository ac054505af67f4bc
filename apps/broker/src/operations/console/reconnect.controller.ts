import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { LoadingCache } from '#concurrency';
import { Settings } from '#config';
import { askableScopes, OSC, type Params } from '#providers';
import { ADMIN } from '../../callers/authenticator.js';
import type { Caller } from '../../callers/caller.js';
import type { Connection, ConnectionKey } from '../../grants/connections/connection.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { namesOscUser } from '../../grants/connections/osc-owner.js';
import { OwnersRepository } from '../../grants/connections/rules/owners.repository.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { TicketsService } from '../../oauth/links/tickets.service.js';
import type { Link } from '../../oauth/oauth.dto.js';
import { OAuthService } from '../../oauth/oauth.service.js';
import { appOf } from '../../server/apps/user-id.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { Problem } from '../../server/http/problem.js';
import { keyOf, pageOf } from './connections.controller.js';
import { ConsolePages } from './console-pages.js';
import { OneConnection, TicketForm } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';
import { nameOfConnection } from './shown.js';

const OPERATOR: Caller = { ...ADMIN, ...CONSOLE_ACTOR };

/** Gives the operator a link that restores a connection under the id that it has. */
@Controller('console/connection')
export class ReconnectController {
  // A ticket is spent by the first half of a double click, and the second must tell the same story.
  private readonly redemptions = new LoadingCache<Connection>({ maxSize: 100, maxAgeMs: 60_000 });

  constructor(
    private readonly connections: ConnectionsService,
    private readonly owners: OwnersRepository,
    private readonly providers: ProviderRegistry,
    private readonly oauth: OAuthService,
    private readonly tickets: TicketsService,
    private readonly pages: ConsolePages,
    private readonly settings: Settings,
  ) {}

  @Get('reconnect')
  @ConsoleRoute()
  show(@Query() query: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    return this.sendPage(reply, query);
  }

  @Post('reconnect')
  @ConsoleRoute()
  async createLink(@Body() form: OneConnection, @Res() reply: FastifyReply): Promise<void> {
    const { userId, provider, params, scopes: held } = await this.connections.get(keyOf(form));
    // The application may have asked for more than the usual, and a provider may not list all that it was asked for.
    const scopes = askableScopes([...new Set([...this.providers.get(provider).definition.scopes, ...held])]);
    const link = {
      userId,
      provider,
      params: params as Params,
      scopes: provider === OSC ? undefined : scopes,
    };
    const connectLink = await this.oauth.createLink(OPERATOR, link);
    await this.sendPage(reply, form, { connectLink });
  }

  @Post('ticket')
  @ConsoleRoute()
  async redeem(@Body() form: TicketForm, @Res() reply: FastifyReply): Promise<void> {
    const redemption = { ticket: form.ticket.trim(), userId: keyOf(form).userId };
    try {
      const made = await this.redemptions.get(JSON.stringify(redemption), () =>
        this.tickets.redeem(OPERATOR, redemption),
      );
      const workspace = made.workspace ?? undefined;
      const notice =
        made.provider === form.provider && workspace === form.workspace
          ? 'Connected again.'
          : `The user connected ${nameOfConnection(made)}, so ${nameOfConnection(form)} is as it was.`;
      this.pages.redirect(reply, pageOf({ ...form, provider: made.provider, workspace }), notice);
    } catch (error) {
      if (!(error instanceof Problem) || error.status === 401) throw error;
      await this.sendPage(reply.status(error.status), form, { refusal: error.message });
    }
  }

  private async sendPage(
    reply: FastifyReply,
    query: OneConnection,
    outcome: { connectLink?: Link; refusal?: string } = {},
  ): Promise<void> {
    const key = keyOf(query);
    const connection = await this.connections.get(key);
    const selector = pageOf(query)[1];
    this.pages.send(reply, 'reconnect', {
      selector,
      connection,
      lastingLink: await this.lastingLink(key, connection),
      ...outcome,
    });
  }

  /** One that needs no ticket, because OSC says who opened it. */
  private async lastingLink(key: ConnectionKey, { status }: Connection): Promise<string | undefined> {
    const { publicUrl, signInEnabled } = this.settings;
    if (!signInEnabled || key.provider !== OSC) return undefined;
    if (namesOscUser(key) && appOf(key.userId) === undefined) return `${publicUrl}/auth/signin`;
    // The user's page offers to connect a dead grant again, to the one who gave it.
    const offered = status === 'needs_reconnect' && key.workspace !== '' && (await this.owners.isKnown(key));
    return offered ? `${publicUrl}/auth/identify` : undefined;
  }
}
