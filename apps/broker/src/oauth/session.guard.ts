import { type CanActivate, createParamDecorator, type ExecutionContext, Injectable } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { AppsService } from '../callers/apps/apps.service.js';
import { type Session, SessionsRepository } from '../callers/sessions/sessions.repository.js';
import { allowOrigin } from '../server/http/browser-headers.js';
import { Cookies } from '../server/http/cookies.js';
import { Problem } from '../server/http/problem.js';

export type SessionRequest = FastifyRequest & { brokerSession?: Session; sessionApp?: string };

/** The session that SessionGuard found, if any. */
export const CurrentSession = createParamDecorator(
  (_: unknown, context: ExecutionContext) =>
    context.switchToHttp().getRequest<SessionRequest>().brokerSession,
);

/** Looks up the session of the application whose page is asking, and refuses a change that another site asked for. */
@Injectable()
export class SessionGuard implements CanActivate {
  constructor(
    private readonly sessions: SessionsRepository,
    private readonly apps: AppsService,
    private readonly cookies: Cookies,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const reply = context.switchToHttp().getResponse<FastifyReply>();
    const request: SessionRequest = reply.request;
    const { origin, 'sec-fetch-site': site } = request.headers;
    const owner = site === 'same-origin' ? {} : await this.apps.ownerOf(origin);
    if (request.method === 'POST' && !owner)
      throw new Problem(
        'forbidden',
        "The Origin header must be the broker, one of ALLOWED_RETURN_ORIGINS, or one of an application's returnOrigins.",
      );
    if (owner?.app && request.routeOptions.config.access?.cors) allowOrigin(reply);
    request.brokerSession = await this.sessions.ofBrowser(this.cookies.all(request), owner?.app);
    request.sessionApp = owner?.app;
    return true;
  }
}
