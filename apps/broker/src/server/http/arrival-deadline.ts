// The time that a request's body has to arrive. Node's own limit is one for the whole server, and so would also
// end an upload through the proxy.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { hasBody } from './bodies.js';

export const ARRIVAL_MS = 30_000;
const TIMED_OUT = 'HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n';

const deadlines = new WeakMap<IncomingMessage, NodeJS.Timeout>();

/** For a handler that takes the time limits upon itself. */
export function liftArrivalDeadline(request: IncomingMessage): void {
  clearTimeout(deadlines.get(request));
}

export function setArrivalDeadline(
  request: IncomingMessage,
  response: ServerResponse,
  ms = ARRIVAL_MS,
): void {
  const giveUp = (): void => {
    if (request.complete) return;
    if (!response.headersSent) response.socket?.write(TIMED_OUT);
    request.socket.destroy();
  };
  liftArrivalDeadline(request);
  deadlines.set(request, setTimeout(giveUp, ms).unref());
  request.once('close', () => liftArrivalDeadline(request));
}

/** RFC 9112 §9.6: to close while a body is arriving resets the connection, and may take an early reply along. */
function lingerUntilRead(request: IncomingMessage): void {
  const { socket } = request;
  const close = socket.destroySoon.bind(socket);
  socket.destroySoon = () => {
    if (request.complete) return close();
    socket.end();
    request.once('end', close);
  };
}

export function limitArrivalTime(server: Server, ms = ARRIVAL_MS): void {
  server.requestTimeout = 0;
  server.headersTimeout = ms;
  server.prependListener('request', (request: IncomingMessage, response: ServerResponse) => {
    if (!hasBody(request.headers)) return;
    setArrivalDeadline(request, response, ms);
    if (!response.shouldKeepAlive) lingerUntilRead(request);
  });
}
