import { Injectable } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { type Problem, setProblemHeaders } from '../../server/http/problem.js';
import { basePathOf } from '../../server/http/server-options.js';
import { Pages } from '../../server/pages/pages.js';
import type { ConsoleRequest } from './console.guard.js';

export const PAGE_SIZE = 50;

/** What a form has just done. A link names one of these, and so cannot put words of its own on a page. */
const NOTICES = {
  refreshed: 'Refreshed.',
  'refresh-failed': 'The refresh failed.',
  disconnected: 'Disconnected.',
  revoked: 'The key is revoked.',
  'made-before':
    'That form has made its key already, and makes no second one. If you did not copy the key, revoke it and create another.',
  deleted: 'The webhook is deleted.',
} as const;

type Query = Record<string, string | null | undefined>;

/** Renders the console's templates, with its links and its CSRF token. */
@Injectable()
export class ConsolePages {
  private readonly root: string;

  constructor(
    private readonly pages: Pages,
    settings: Settings,
  ) {
    this.root = `${basePathOf(settings)}/console`;
    pages.showInternalProblemsWith((reply, problem) => this.sendProblem(reply, problem));
  }

  send(reply: FastifyReply, view: string, data: object = {}): void {
    const { csrf, severalApps } = reply.request as ConsoleRequest;
    const link = (path: string, query?: Query): string => this.link(path, query);
    const { done, app } = reply.request.query as Query;
    const notice = Object.entries(NOTICES).find(([name]) => name === done)?.[1];
    this.pages.send(reply, `operations/console/views/${view}`, {
      link,
      csrf,
      severalApps,
      app,
      notice,
      ...data,
    });
  }

  redirect(reply: FastifyReply, path: string, query?: Query & { done?: keyof typeof NOTICES }): void {
    reply.redirect(this.link(path, query), 303);
  }

  private sendProblem(reply: FastifyReply, problem: Problem): void {
    const { code, title, message: detail } = problem;
    if (code === 'unauthorized') return this.redirect(reply, '/login');
    const data = { title, detail, code, requestId: reply.request.id };
    this.pages.send(setProblemHeaders(reply, problem), 'operations/console/views/problem', data);
  }

  private link(path: string, query: Query = {}): string {
    const given = Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1]));
    return this.root + path + (given.length > 0 ? `?${new URLSearchParams(given).toString()}` : '');
  }
}
