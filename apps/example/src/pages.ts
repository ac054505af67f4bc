import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Eta } from 'eta';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Problem } from './problems.js';
import type { Session } from './sessions.js';

const eta = new Eta({ views: fileURLToPath(new URL('views', import.meta.url)), cache: true });

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'cache-control': 'no-store',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

export function servePages(app: FastifyInstance): void {
  const style = readFileSync(new URL('style.css', import.meta.url));
  app.addHook('onRequest', (_request, reply, done) => {
    reply.headers(HEADERS);
    done();
  });
  app.get('/style.css', (_request, reply) => reply.type('text/css').send(style));
}

/** The templates escape whatever they are given. `pageId` tells a second click from a later page's form. */
export function sendPage(reply: FastifyReply, view: string, data: object): FastifyReply {
  return reply.type('text/html; charset=utf-8').send(eta.render(view, { ...data, pageId: randomUUID() }));
}

/** Whoever is signed in is shown so, with their other workspaces and Sign out. */
export function sendProblem(reply: FastifyReply, problem: Problem, session?: Session): FastifyReply {
  const notice = session?.notice;
  if (session) session.notice = undefined;
  return sendPage(reply.status(problem.status), 'problem', { ...problem, session, notice });
}
