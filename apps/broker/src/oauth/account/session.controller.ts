import { Controller, Get, HttpCode, Options, Post, Query, Res, UseGuards } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { OSC } from '#providers';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { BrowserRoute } from '../../server/http/access.js';
import { Cookies } from '../../server/http/cookies.js';
import { Problem } from '../../server/http/problem.js';
import { Pages } from '../../server/pages/pages.js';
import { SessionView, SignOutQuery } from '../oauth.dto.js';
import type { Notice } from '../outcomes.js';
import { isHome, requireReturnUrl, resolveReturnUrl } from '../return-url.js';
import { reaches } from './account.service.js';
import { Notices } from './notices.js';
import { formField, requireShownSession } from './shown-session.js';
import { SignOutLinks } from './sign-out-links.js';
import { CurrentSession, SessionGuard } from '../session.guard.js';
import {
  type Session,
  SESSION_COOKIE,
  SessionsRepository,
} from '../../callers/sessions/sessions.repository.js';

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
    private readonly connections: ConnectionsService,
    private readonly signOutLinks: SignOutLinks,
    private readonly notices: Notices,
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
    return { userId, workspace: workspace || null, connections };
  }

  @Get('signout')
  @BrowserRoute('Follow a sign-out link')
  async followSignOutLink(
    @Query() { return_to: returnTo, proof }: SignOutQuery,
    @Res() reply: FastifyReply,
    @CurrentSession() session?: Session,
  ): Promise<void> {
    const returnUrl = requireReturnUrl(returnTo || '/', 'return_to', this.settings);
    if (session) {
      // Any site can send a browser here.
      if (!(await this.signOutLinks.isFor(session.userId, proof)))
        return this.pages.send(reply, 'oauth/account/sign-out', { session, returnUrl });
      await this.sessions.delete(session);
      this.cookies.clear(reply, SESSION_COOKIE);
    }
    reply.redirect(returnUrl, 303);
  }

  @Post('signout')
  @BrowserRoute('End the session and keep the connection', FOR_FRONTENDS)
  async signOut(@Res() reply: FastifyReply, @CurrentSession() session?: Session): Promise<void> {
    if (session) requireShownSession(reply.request, session);
    // A form may not redirect to another origin, so the notice links to it.
    const returnUrl = resolveReturnUrl(formField(reply.request, 'return_to') ?? '/', this.settings);
    await this.endSession(reply, session, {
      title: 'You are signed out',
      detail: 'Your connections are kept.',
      returnUrl: returnUrl && !isHome(returnUrl, this.settings) ? returnUrl : undefined,
    });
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
    if (session) await this.sessions.delete(session);
    this.cookies.clear(reply, SESSION_COOKIE);
    if (reply.request.headers.accept?.includes('text/html'))
      this.notices.redirectHome(reply, { ...notice, done: true });
    else reply.status(204).send();
  }
}
