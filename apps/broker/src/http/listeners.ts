import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { FastifyInstance } from 'fastify';
import { type Settings, SetupError } from '#config';

export function describeListenFault(error: unknown, setting: string, host: string, port: number): unknown {
  const { code, syscall } = error as NodeJS.ErrnoException;
  if (code === 'EADDRINUSE')
    return new SetupError(`Port ${port} on ${host} is already in use: set another ${setting}.`);
  if (code === 'EACCES')
    return new SetupError(`This user may not listen on port ${port}: set another ${setting}.`);
  return syscall
    ? new SetupError(`${host} is not an address of this machine (${code}): correct the host.`)
    : error;
}

/** A connection that was busy when its server closed would otherwise stay open until it times out. */
function dropConnectionsAsTheyIdle(server: Server): void {
  if (!server.listening) return;
  const timer = setInterval(() => server.closeIdleConnections(), 50).unref();
  server.once('close', () => clearInterval(timer));
}

/** Both listeners feed one router; each route checks which of them a request came in on. */
export async function listen(fastify: FastifyInstance, settings: Settings): Promise<void> {
  const { host, port, internalHost, internalPort } = settings;
  const internal = createServer(
    { keepAliveTimeout: fastify.server.keepAliveTimeout, requestTimeout: fastify.server.requestTimeout },
    (request, response) => fastify.server.emit('request', request, response),
  );
  fastify.addHook('preClose', async () => {
    [fastify.server, internal].forEach(dropConnectionsAsTheyIdle);
    if (internal.listening) await once(internal.close(), 'close');
  });
  await fastify.listen({ host, port }).catch((error: unknown) => {
    throw describeListenFault(error, 'PORT', host, port);
  });
  if (internalPort === undefined) return;
  await once(internal.listen(internalPort, internalHost), 'listening').catch((error: unknown) => {
    throw describeListenFault(error, 'INTERNAL_PORT', internalHost, internalPort);
  });
}
