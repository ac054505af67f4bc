import { Body, Controller, Get, Param, Post, Res, UseGuards } from '@nestjs/common';
import { ApiCreatedResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { hashSecret, randomSecret } from '#keyring';
import { type Caller, CurrentCaller } from '../callers/caller.js';
import { MANAGE_ACCESS } from '../callers/gatekeeper.js';
import { ServiceRoute } from '../callers/service-route.js';
import { PageSessions } from '../callers/sessions/page-sessions.js';
import { UserParams } from '../callers/user.dto.js';
import { BrowserBinding } from '../oauth/browser-binding.js';
import { Link, LinkParams } from '../oauth/oauth.dto.js';
import { ReturnUrls } from '../oauth/return-urls.js';
import { appOf } from '../server/apps/user-id.js';
import { BrowserRoute } from '../server/http/access.js';
import { plainText, TextField } from '../server/http/fields.js';
import { Problem } from '../server/http/problem.js';
import { Pages } from '../server/pages/pages.js';
import { Identification } from './identification.js';
import { Viewers } from './viewers.js';

export class NewPageLink {
  @TextField(plainText(2048), {
    optional: true,
    description: "The page links back to it. On one of the application's origins.",
  })
  returnTo?: string;
}

const SPENT = new Problem(
  'link_expired',
  'This link has been used, or is more than 5 minutes old. If the start page does not show your account, open it from the application again.',
);

/** Lets the backend that knows who is logged in open that user's page for them. */
@ApiTags('The user decides')
@Controller()
export class PageLinksController {
  constructor(
    private readonly pageSessions: PageSessions,
    private readonly identification: Identification,
    private readonly returnUrls: ReturnUrls,
    private readonly binding: BrowserBinding,
    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  @Post('v1/users/:userId/page-links')
  @ServiceRoute({ summary: "Create a link that opens a user's page, once", ...MANAGE_ACCESS })
  @ApiCreatedResponse({ type: Link })
  async create(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Body() { returnTo }: NewPageLink,
  ): Promise<Link> {
    const returnUrl = returnTo && (await this.returnUrls.ofApp(caller.app, returnTo, 'returnTo'));
    const linkId = randomSecret();
    const expiresAt = await this.pageSessions.createLink(linkId, userId, caller, returnUrl);
    return { url: `${this.settings.publicUrl}/auth/page/${linkId}`, expiresAt };
  }

  /** A link scanner gets this far, and learns nothing of the user. */
  @Get('auth/page/:linkId')
  @BrowserRoute()
  async show(@Param() { linkId }: LinkParams, @Res() reply: FastifyReply): Promise<void> {
    if (await this.pageSessions.findLink(linkId)) {
      this.binding.establish(reply);
      return this.pages.send(reply, 'account/views/page-link', {});
    }
    // Back, from the page that it opened.
    const session = await this.pageSessions.ofBrowser(reply.request);
    const ownHashes = this.binding
      .presented(reply.request)
      .map((binding) => hashSecret(sessionIdOf(linkId, binding)));
    if (!session || !ownHashes.includes(session.idHash)) throw SPENT;
    this.pages.send(reply, 'account/views/page-link', {});
  }

  @Post('auth/page/:linkId')
  @BrowserRoute()
  @UseGuards(Viewers)
  async open(@Param() { linkId }: LinkParams, @Res() reply: FastifyReply): Promise<void> {
    const id = sessionIdOf(linkId, this.binding.establish(reply));
    const session = await this.pageSessions.spendLink(linkId, id);
    if (!session) throw SPENT;
    await this.pageSessions.giveToBrowser(reply, id);
    this.identification.sendOn(reply, appOf(session.userId));
  }
}

/** The same for both halves of a double click, and known to no other browser. */
function sessionIdOf(linkId: string, binding: string): string {
  return hashSecret(`${linkId} ${binding}`);
}
