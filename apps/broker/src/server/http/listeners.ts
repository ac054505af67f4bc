import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { type Settings, SetupError } from '#config';
import { limitArrivalTime } from './arrival-deadline.js';
import { acceptHandshakes, UpgradableRequest } from './upgrades.js';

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

/** Does nothing without a port. */
export async function bind(server: Server, setting: string, host: string, port?: number): Promise<void> {
  if (port === undefined) return;
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw describeListenFault(error, setting, host, port);
  });
}

/** Node takes a connection for idle, and destroys it, as soon as the last of its reply is queued. */
function spareUnsentReplies(server: Server): void {
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  const closeIdle = server.closeIdleConnections.bind(server);
  server.closeIdleConnections = () => {
    const unsent = [...sockets].filter(({ writableLength }) => writableLength > 0);
    for (const socket of unsent) socket.destroy = () => socket;
    closeIdle();
    for (const socket of unsent) Reflect.deleteProperty(socket, 'destroy');
  };
}

/** Each goes as soon as it is idle. A client that never finishes its request must not hold a shutdown up. */
function dropConnections(server: Server, patienceMs: () => number): void {
  if (!server.listening) return;
  const since = performance.now();
  const timer = setInterval(() => {
    if (performance.now() - since > patienceMs()) server.closeAllConnections();
    else server.closeIdleConnections();
  }, 50).unref();
  server.once('close', () => clearInterval(timer));
}

/** All listeners feed one router; each route checks which of them a request came in on. */
export async function listen(
  fastify: FastifyInstance,
  settings: Settings,
  isRelaying: () => boolean,
  forward?: Server,
): Promise<void> {
  // Calls through the proxy have a grace period of their own, and end themselves.
  const patienceMs = (): number => (isRelaying() ? Infinity : settings.providerTimeoutMs + 5000);
  const { host, port, internalHost, internalPort } = settings;
  limitArrivalTime(fastify.server);
  const { keepAliveTimeout, requestTimeout, headersTimeout } = fastify.server;
  const options = { keepAliveTimeout, requestTimeout, headersTimeout, IncomingMessage: UpgradableRequest };
  const internal: Server = createServer(options, (request, response) =>
    fastify.server.emit('request', request, response),
  );
  const own = forward ? [internal, forward] : [internal];
  for (const server of [fastify.server, ...own]) {
    spareUnsentReplies(server);
    acceptHandshakes(server);
  }
  fastify.addHook('preClose', async () => {
    for (const server of [fastify.server, ...own]) dropConnections(server, patienceMs);
    await Promise.all(
      own.filter(({ listening }) => listening).map((server) => once(server.close(), 'close')),
    );
  });
  await fastify.listen({ host, port }).catch((error: unknown) => {
    throw describeListenFault(error, 'PORT', host, port);
  });
  await bind(internal, 'INTERNAL_PORT', internalHost, internalPort);
  if (forward) await bind(forward, 'FORWARD_PROXY_PORT', internalHost, settings.forwardProxy.port);
}
