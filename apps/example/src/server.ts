import formbody from '@fastify/formbody';
import { fastify, type FastifyError } from 'fastify';
import type { BrokerClient } from '#client';
import { sendPage, sendProblem, servePages } from './pages.js';
import { NOT_FOUND, problemOf } from './problems.js';
import { addRoutes } from './routes.js';
import { endsSession, Sessions } from './sessions.js';

export interface ExampleOptions {
  broker: BrokerClient;
  /** The same broker's, for a job with a key of its own. */
  brokerUrl: string;
  /** `http://localhost:<port>` must be among the broker's ALLOWED_RETURN_ORIGINS. */
  port: number;
}

export interface Example {
  url: string;
  close(): Promise<void>;
}

export async function startExample({ broker, brokerUrl, port }: ExampleOptions): Promise<Example> {
  const url = `http://localhost:${port}`;
  const app = fastify({ bodyLimit: 4096, requestTimeout: 30_000, forceCloseConnections: true });
  await app.register(formbody);
  const sessions = new Sessions(broker);
  app.setErrorHandler<FastifyError>((error, request, reply) => {
    const session = sessions.find(request);
    if (session && endsSession(error, session)) {
      sessions.end(request, reply);
      const text = `${session.signedInWith.workspace} is no longer connected, so you are signed out.`;
      return sendPage(reply, 'welcome', { notice: { text } });
    }
    const problem = problemOf(error);
    if (problem.status >= 500) console.error(error);
    return sendProblem(reply, problem, session);
  });
  app.setNotFoundHandler((request, reply) => sendProblem(reply, NOT_FOUND, sessions.find(request)));
  // Under another name for this machine, the cookie set here would be missing when the sign-in returns.
  app.addHook('onRequest', async ({ host }, reply) => {
    if (host !== new URL(url).host) return reply.redirect(url);
  });
  servePages(app);
  addRoutes(app, broker, sessions, { url, brokerUrl });
  await app.listen({ host: '127.0.0.1', port });
  return { url, close: () => app.close() };
}
