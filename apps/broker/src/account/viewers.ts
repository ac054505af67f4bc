import { type CanActivate, createParamDecorator, type ExecutionContext, Injectable } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Settings } from '#config';
import { PageSessions } from '../callers/sessions/page-sessions.js';
import {
  type Session,
  SESSION_COOKIE,
  sessionCookieOf,
  SessionsRepository,
} from '../callers/sessions/sessions.repository.js';
import type { Decider } from '../callers/stops/stops.service.js';
import { appOf, bareId } from '../server/apps/user-id.js';
import { Cookies } from '../server/http/cookies.js';
import { Problem } from '../server/http/problem.js';

/** Whoever is looking at the user's page. */
export interface Viewer {
  userId: string;
  /** The one that they signed in with, or empty. */
  workspace: string;
  createdAt: Date | null;
  /** The service whose page link they came by. They then see that one user id, and nothing else. */
  linkedBy?: string | null;
  returnTo?: string | null;
}

export function deciderOf({ userId, linkedBy }: Viewer): Decider {
  return linkedBy ? { linkedBy } : { signedInAs: bareId(userId) };
}

type ViewerRequest = FastifyRequest & { viewer?: Viewer };

const MAX_SESSIONS = 20;

export const CurrentViewer = createParamDecorator(
  (_: unknown, context: ExecutionContext) => context.switchToHttp().getRequest<ViewerRequest>().viewer,
);

/** Guards the user's page. Of a browser's sessions the newest counts, and only the broker's own forms are taken. */
@Injectable()
export class Viewers implements CanActivate {
  constructor(
    private readonly sessions: SessionsRepository,
    private readonly pageSessions: PageSessions,
    private readonly cookies: Cookies,
    private readonly settings: Settings,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<ViewerRequest>();
    const { origin, 'sec-fetch-site': site } = request.headers;
    if (
      request.method === 'POST' &&
      site !== 'same-origin' &&
      origin !== new URL(this.settings.publicUrl).origin
    )
      throw new Problem(
        'forbidden',
        "This form was not sent from the broker's own page, so nothing was changed.",
      );
    const onPage = await this.pageSessions.ofBrowser(request);
    const all: Viewer[] = [
      ...(await this.sessionsOf(request)),
      ...(onPage ? [{ ...onPage, workspace: '' }] : []),
    ];
    request.viewer = all.sort((one, other) => Number(other.createdAt) - Number(one.createdAt))[0];
    return true;
  }

  async sessionsOf(request: FastifyRequest): Promise<Session[]> {
    const cookies = this.cookies.all(request);
    const names = [...cookies.keys()]
      .filter((name) => name.split('_')[0] === SESSION_COOKIE)
      .slice(-MAX_SESSIONS);
    const found = await Promise.all(
      names.map((name) => this.sessions.ofBrowser(cookies, name.split('_')[1])),
    );
    return found.filter((session) => session !== undefined);
  }

  /** Ends all of the browser's sessions, or the next would show. */
  async signOut(reply: FastifyReply): Promise<void> {
    for (const session of await this.sessionsOf(reply.request)) await this.end(reply, session);
    await this.pageSessions.end(reply);
  }

  async end(reply: FastifyReply, session: Session): Promise<void> {
    await this.pageSessions.end(reply);
    await this.sessions.delete(session);
    this.cookies.clear(reply, sessionCookieOf(appOf(session.userId)));
  }
}
