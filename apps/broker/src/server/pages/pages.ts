import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Injectable } from '@nestjs/common';
import { Eta } from 'eta';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Settings, VERSION } from '#config';
import { type Problem, type ProblemCode, setProblemHeaders } from '../http/problem.js';
import { basePathOf } from '../http/server-options.js';
import { fullTime, relativeTime } from './times.js';

const SOURCE_ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const STYLES = readFileSync(new URL('style.css', import.meta.url), 'utf8');

type ProblemPage = (reply: FastifyReply, problem: Problem) => void;

const TITLES: Partial<Record<ProblemCode, string>> = {
  invalid_request: 'This address is not valid',
  invalid_state: 'This sign-in has expired',
  wrong_browser: 'This sign-in belongs to another browser',
  provider_mismatch: 'This sign-in was stopped',
  link_expired: 'This link no longer works',
  session_changed: 'That page was out of date',
  unauthorized: 'You are signed out',
  not_found: 'Page not found',
  rate_limited: 'Too many requests',
  provider_unavailable: 'The provider did not answer',
  storage_unavailable: 'Briefly unavailable',
  internal_error: 'Something went wrong',
};

/** In place of a message that is written for programmers. */
const DETAILS: Partial<Record<ProblemCode, string>> = {
  session_changed:
    'This browser has since signed in as another user, or in another workspace, so nothing was done. The start page shows who is signed in now.',
};

/** Renders templates, which escape whatever they are given. Each lives with its feature, and is named by its path. */
@Injectable()
export class Pages {
  private readonly eta = new Eta({ views: SOURCE_ROOT, cache: true });
  private readonly base: string;
  /** Browsers keep the assets for an hour, so their addresses change with them. */
  private readonly edition: string;
  private internalProblemPage?: ProblemPage;

  constructor(private readonly settings: Settings) {
    this.base = basePathOf(settings);
    this.edition = hash('sha256', JSON.stringify([VERSION, settings.brand, STYLES])).slice(0, 8);
  }

  send(reply: FastifyReply, view: string, data: object): void {
    void reply.type('text/html; charset=utf-8').send(
      this.eta.render(view, {
        base: this.base,
        edition: this.edition,
        brand: this.settings.brand,
        time: fullTime,
        relativeTime,
        ...data,
      }),
    );
  }

  /** For the pages behind the internal listener, which have a layout and a sign-in of their own. */
  showInternalProblemsWith(page: ProblemPage): void {
    this.internalProblemPage = page;
  }

  sendProblem(reply: FastifyReply, problem: Problem): void {
    const { code, status, message } = problem;
    const { id: requestId, method } = reply.request;
    if (this.internalProblemPage && this.inConsole(reply.request))
      return this.internalProblemPage(reply, problem);
    const passing = (status === 429 || status === 503) && method === 'GET';
    // An empty href is this very address, which spares the page from holding the code or link id in it.
    const retry = passing ? '' : problem.extras.retryUrl;
    const title = TITLES[code] ?? problem.title;
    this.send(setProblemHeaders(reply, problem), 'server/pages/views/problem', {
      title,
      detail: DETAILS[code] ?? message,
      code,
      requestId,
      retry,
    });
  }

  /** On the public listener, a console address is just another unknown one. */
  private inConsole({ routeOptions, socket }: FastifyRequest): boolean {
    const { internalPort = socket.localPort } = this.settings;
    return routeOptions.config.access?.audience === 'console' && socket.localPort === internalPort;
  }
}
