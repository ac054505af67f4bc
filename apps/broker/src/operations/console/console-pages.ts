import { Injectable } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { type Problem, setProblemHeaders } from '../../server/http/problem.js';
import { basePathOf } from '../../server/http/server-options.js';
import { Pages } from '../../server/pages/pages.js';
import { cellsWith } from './cells.js';
import { ConsoleSessions } from './console-sessions.js';
import type { ConsoleRequest } from './console.guard.js';

export const PAGE_SIZE = 50;
/** Of a list that is only one part of a page. */
export const EXCERPT_SIZE = 20;

type Query = Record<string, unknown>;

/** A page of the console. Of its query, only the texts count. */
export type Place = [path: string, query?: object];

/** Asks before something is destroyed. The form is sent to the address that showed it. */
export interface Confirmation {
  title: string;
  section: string;
  effects: string[];
  button: string;
  fields: object;
  cancel: Place;
}

/** Renders the console's templates, with its links and its CSRF token. */
@Injectable()
export class ConsolePages {
  private readonly root: string;

  constructor(
    private readonly pages: Pages,
    private readonly sessions: ConsoleSessions,
    settings: Settings,
  ) {
    this.root = `${basePathOf(settings)}/console`;
    pages.showInternalProblemsWith((reply, problem) => this.sendProblem(reply, problem));
  }

  send(reply: FastifyReply, view: string, data: object = {}): void {
    const { csrf, severalApps, query } = reply.request as ConsoleRequest;
    this.pages.send(reply, `operations/console/views/${view}`, {
      link: (...place: Place) => this.link(...place),
      cells: cellsWith,
      csrf,
      severalApps,
      app: (query as Query).app,
      notice: this.sessions.takeNotice(reply),
      ...data,
    });
  }

  confirm(reply: FastifyReply, confirmation: Confirmation): void {
    const path = reply.request.routeOptions.url?.replace('/console', '');
    this.send(reply, 'confirm', { ...confirmation, path });
  }

  /** The page that it leads to shows the `notice`, once. */
  redirect(reply: FastifyReply, place: Place, notice?: string): void {
    if (notice) this.sessions.leaveNotice(reply, notice);
    reply.redirect(this.link(...place), 303);
  }

  private sendProblem(reply: FastifyReply, problem: Problem): void {
    const { code, title, message: detail } = problem;
    if (code === 'unauthorized') return this.redirect(reply, ['/login']);
    this.send(setProblemHeaders(reply, problem), 'problem', {
      title,
      detail,
      code,
      requestId: reply.request.id,
    });
  }

  private link(path: string, query: object = {}): string {
    const given = Object.entries(query as Query).filter(
      (entry): entry is [string, string] => typeof entry[1] === 'string' && entry[1] !== '',
    );
    return this.root + path + (given.length > 0 ? `?${new URLSearchParams(given).toString()}` : '');
  }
}
