// Lets a WebSocket's handshake arrive as an ordinary request, whose handler may then keep the socket.
import { IncomingMessage, type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { hasBody } from './bodies.js';

const LINGER_MS = 1000;

/** Behind a pipelined request, the socket is still that one's. */
export function isFree(socket: Socket): boolean {
  return !(socket as { _httpMessage?: unknown })._httpMessage;
}

function opensWebSocket({ method, httpVersion, headers, socket }: IncomingMessage): boolean {
  const isAsked = method === 'GET' && httpVersion === '1.1' && headers.upgrade?.toLowerCase() === 'websocket';
  return isAsked && isFree(socket) && !hasBody(headers);
}

/**
 * Once a server listens for upgrades, Node 20 gives it every request that offers one, and reads no body. Java offers
 * h2c with every request. Node asks this property, and later versions have `shouldUpgradeCallback` for the purpose.
 */
export class UpgradableRequest extends IncomingMessage {
  /** Undefined from the parser's offer until the first question, since the headers come in between. */
  declare private upgrades?: boolean;

  get upgrade(): boolean {
    return (this.upgrades ??= this.method === 'CONNECT' || opensWebSocket(this));
  }

  set upgrade(offered: boolean | null) {
    this.upgrades = offered ? undefined : false;
  }
}

/** A WebSocket's. Node has stopped parsing this request's socket. */
export function isHandshake(request: IncomingMessage): boolean {
  return request instanceof UpgradableRequest && request.upgrade && request.method !== 'CONNECT';
}

/** Sends what is queued, and reads on for a moment: to close on unread bytes would take the last ones sent along. */
export function hangUp(socket: Duplex): void {
  socket.resume();
  if (socket.writable) socket.end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
}

/** A response for a request whose socket Node has let go of. To finish it closes the connection. */
export function answerOnSocket(request: IncomingMessage, socket: Socket, early: Buffer): ServerResponse {
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.on('finish', () => hangUp(socket));
  // Node has taken its own listeners off.
  socket
    .on('error', () => undefined)
    .on('drain', () => response.emit('drain'))
    .on('end', () => response.socket && response.statusCode !== 101 && hangUp(socket))
    .unshift(early);
  return response;
}

/** For a server that was made with `{IncomingMessage: UpgradableRequest}`. Any answer but 101 closes the connection. */
export function acceptHandshakes(server: Server): void {
  const sockets = new Set<Socket>();
  server.on('upgrade', (request: IncomingMessage, socket: Socket, early: Buffer) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    server.emit('request', request, answerOnSocket(request, socket, early));
  });
  const closeAll = server.closeAllConnections.bind(server);
  server.closeAllConnections = () => {
    closeAll();
    for (const socket of sockets) socket.destroy();
  };
}
