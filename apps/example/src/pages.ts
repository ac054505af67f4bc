import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Eta } from 'eta';
import type { FastifyError, FastifyInstance, FastifyReply } from 'fastify';
import { BrokerError } from '#client';

const eta = new Eta({ views: fileURLToPath(new URL('views', import.meta.url)), cache: true });

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'cache-control': 'no-store',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

const FAILED_SIGN_IN = ['flow_failed', 'invalid_ticket', 'ticket_mismatch'];

export function servePages(app: FastifyInstance): void {
  const style = readFileSync(new URL('style.css', import.meta.url));
  app.addHook('onRequest', (_request, reply, done) => {
    reply.headers(HEADERS);
    done();
  });
  app.get('/style.css', (_request, reply) => reply.type('text/css').send(style));
}

/** The templates escape whatever they are given. */
export function sendPage(reply: FastifyReply, view: string, data: object): FastifyReply {
  return reply.type('text/html; charset=utf-8').send(eta.render(view, data));
}

export function sendProblem(
  reply: FastifyReply,
  status: number,
  title: string,
  detail: string,
): FastifyReply {
  return sendPage(reply.status(status), 'problem', { title, detail });
}

export function sendFailure(reply: FastifyReply, error: FastifyError | BrokerError): FastifyReply {
  const signInAgain = (status: number, notice: string): FastifyReply =>
    sendPage(reply.status(status), 'welcome', { notice });
  if (error instanceof BrokerError) {
    if (error.needsUser) return signInAgain(403, 'Your workspace is no longer connected. Sign in again.');
    if (error.code === 'access_denied')
      return signInAgain(403, 'Access was not granted. Nothing was stored.');
    if (FAILED_SIGN_IN.includes(error.code))
      return signInAgain(400, 'That sign-in did not finish. Try again.');
    if (error.code === 'workspace_suspended') {
      return signInAgain(403, 'OSC has suspended your workspace. Come back later, or pick another.');
    }
    if (error.temporary) return sendProblem(reply, 503, 'Briefly unavailable', 'Try again in a moment.');
  } else if (error.statusCode && error.statusCode < 500) {
    return sendProblem(reply, error.statusCode, 'This request is not valid', 'Nothing was changed.');
  }
  console.error(error);
  return sendProblem(reply, 500, 'Something went wrong', "The reason is in the application's log.");
}
