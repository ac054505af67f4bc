import { Controller, Get, HttpCode, Options, Post, Query, Res, UseGuards } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { OSC } from '#providers';
import { AppsService } from '../../callers/apps/apps.service.js';
import { PageSessions } from '../../callers/sessions/page-sessions.js';
import {
  type Session,
  sessionCookieOf,
  SessionsRepository,
} from '../../callers/sessions/sessions.repository.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { bareId, withApp } from '../../server/apps/user-id.js';
import { BrowserRoute } from '../../server/http/access.js';
import { Cookies } from '../../server/http/cookies.js';
import { Problem } from '../../server/http/problem.js';
import { Pages } from '../../server/pages/pages.js';
import { SessionView, SignOutQuery } from '../oauth.dto.js';
import { type Notice, SIGNED_OUT_NOTICE } from '../outcomes.js';
import { ReturnUrls } from '../return-urls.js';
import { CurrentSession, SessionGuard, type SessionRequest } from '../session.guard.js';
import { Notices } from './notices.js';
import { reaches } from './reach.js';
import { formField, requireShownSession } from './shown-session.js';
import { SignOutLinks } from './sign-out-links.js';

const FOR_FRONTENDS = { cors: true, errorPage: false };

function required(session?: Session): Session {
  if (session) return session;
  throw new Problem('unauthorized', 'Nobody is signed in in this browser.');
}

@ApiTags('Browser')
@Controller('auth')
@UseGuards(SessionGuard)
export class SessionController {
  constructor(
    private readonly sessions: SessionsRepository,
    private readonly pageSessions: PageSessions,
    private readonly connections: ConnectionsService,
    private readonly signOutLinks: SignOutLinks,
    private readonly notices: Notices,
    private readonly returnUrls: ReturnUrls,
    private readonly apps: AppsService,
    private readonly cookies: Cookies,
    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  @Get('session')
  @BrowserRoute('Who is signed in', FOR_FRONTENDS)
  @ApiOkResponse({ type: SessionView })
  async show(@CurrentSession() session?: Session): Promise<SessionView> {
    const { userId, workspace } = required(session);
    const connections = await this.connections.ofUser(userId, (row) => reaches(required(session), row));
    const asKnown = { userId: bareId(userId) };
    return {
      ...asKnown,
      workspace: workspace || null,
      connections: connections.map((each) => ({ ...each, ...asKnown })),
    };
  }

  @Get('signout')
  @BrowserRoute('Follow a sign-out link')
  async followSignOutLink(
    @Query() { return_to: returnTo, proof }: SignOutQuery,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const { url: returnUrl, app: returningTo } = await this.returnUrls.ofAnyApp(returnTo || '/', 'return_to');
    const claims = await this.signOutLinks.read(proof);
    const app = returningTo ?? claims?.app;
    if (claims) await this.pageSessions.end(reply);
    const session = await this.sessions.ofBrowser(this.cookies.all(reply.request), app);
    if (session) {
      // Any site can send a browser here.
      if (claims?.userId !== session.userId) {
        const shown = { session: withApp(session), returnUrl, application: await this.apps.titleOf(app) };
        return this.pages.send(reply, 'oauth/sessions/sign-out', shown);
      }
      await this.sessions.delete(session);
      this.cookies.clear(reply, sessionCookieOf(app));
    }
    reply.redirect(returnUrl, 303);
  }

  @Post('signout')
  @BrowserRoute('End the session and keep the connection', FOR_FRONTENDS)
  async signOut(@Res() reply: FastifyReply, @CurrentSession() session?: Session): Promise<void> {
    if (session) requireShownSession(reply.request, session);
    const returnUrl = await this.returnUrls.wayBack(formField(reply.request, 'return_to'));
    await this.endSession(reply, session, { ...SIGNED_OUT_NOTICE, returnUrl });
  }

  @Post('disconnect')
  @BrowserRoute("End the session and delete that session's connection", FOR_FRONTENDS)
  async disconnect(@Res() reply: FastifyReply, @CurrentSession() session?: Session): Promise<void> {
    const { userId, workspace } = required(session);
    requireShownSession(reply.request, required(session));
    await this.connections.disconnect({ userId, provider: OSC, workspace }, { reason: 'user' });
    await this.endSession(reply, session, {
      title: `Disconnected ${workspace}`,
      detail: 'You are signed out.',
    });
  }

  @Options(['session', 'signout', 'disconnect'])
  @HttpCode(204)
  @BrowserRoute(undefined, FOR_FRONTENDS)
  preflight(): void {
    // The route's CORS headers are the whole answer.
  }

  private async endSession(reply: FastifyReply, session: Session | undefined, notice: Notice): Promise<void> {
    await this.pageSessions.end(reply);
    if (session) await this.sessions.delete(session);
    this.cookies.clear(reply, sessionCookieOf((reply.request as SessionRequest).sessionApp));
    if (reply.request.headers.accept?.includes('text/html'))
      this.notices.redirectHome(reply, { ...notice, done: true });
    else reply.status(204).send();
  }
}
