import formbody from '@fastify/formbody';
import { fastify, type FastifyError } from 'fastify';
import type { BrokerClient } from '#client';
import { sendFailure, sendProblem, servePages } from './pages.js';
import { addRoutes } from './routes.js';

export interface ExampleOptions {
  broker: BrokerClient;
  /** `http://localhost:<port>` must be among the broker's ALLOWED_RETURN_ORIGINS. */
  port: number;
}

export interface Example {
  url: string;
  close(): Promise<void>;
}

export async function startExample({ broker, port }: ExampleOptions): Promise<Example> {
  const url = `http://localhost:${port}`;
  const app = fastify({ bodyLimit: 4096, requestTimeout: 30_000, forceCloseConnections: true });
  await app.register(formbody);
  app.setErrorHandler<FastifyError>((error, _request, reply) => sendFailure(reply, error));
  app.setNotFoundHandler((_request, reply) =>
    sendProblem(reply, 404, 'Page not found', 'Nothing is at this address.'),
  );
  // Under another name for this machine, the cookie set here would be missing when the sign-in returns.
  app.addHook('onRequest', async ({ host }, reply) => {
    if (host !== new URL(url).host) return reply.redirect(url);
  });
  servePages(app);
  addRoutes(app, broker, url);
  await app.listen({ host: '127.0.0.1', port });
  return { url, close: () => app.close() };
}
