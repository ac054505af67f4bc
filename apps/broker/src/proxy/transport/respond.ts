// The caller's side of a call that came in over HTTP.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { WEBSOCKET } from '../../callers/proxy-rules.js';
import { liftArrivalDeadline, setArrivalDeadline } from '../../server/http/arrival-deadline.js';
import { isHandshake } from '../../server/http/upgrades.js';
import type { ProxyCall } from '../proxy-call.js';
import { type HeaderRewrite, replyHeaders } from './headers.js';
import { relayWebSocket } from './websocket.js';

const SWITCHED = ['connection', 'Upgrade', 'upgrade', 'websocket'];

export function methodOf(request: IncomingMessage): string {
  return isHandshake(request) ? WEBSOCKET : (request.method ?? '');
}

/** Ties the call's life to the response's. `onBroken` hears of an error that came too late to be answered. */
export function bindResponse(
  call: ProxyCall,
  response: ServerResponse,
  onBroken: (error: unknown) => void,
): void {
  const { req: request } = response;
  liftArrivalDeadline(request);
  response.on('close', () => {
    // An open WebSocket ends its call itself.
    if (call.status === 101) return;
    call.end(response.writableEnded ? `${Math.floor(response.statusCode / 100)}xx` : 'caller_left');
  });
  call.onEnd(() => {
    // What is left of an upload is read and dropped for a while: to close on it would take the reply along.
    if (!request.complete) setArrivalDeadline(request.resume(), response);
    if (call.error === undefined || !response.headersSent) return;
    // The reply must not look complete, and to an HTTP/1.0 caller an orderly close is how a body ends.
    if (request.httpVersionMinor === 0) request.socket.resetAndDestroy();
    else response.destroy();
    onBroken(call.error);
  });
}

export function respond(call: ProxyCall, response: ServerResponse, rewrite: HeaderRewrite): void {
  const { reply } = call;
  if (reply.failure) throw reply.failure;
  const headers = replyHeaders(reply.headers, rewrite);
  response.writeHead(reply.status, reply.socket ? [...SWITCHED, ...headers] : headers);
  call.status = reply.status;
  if (!reply.socket) return reply.pipe(response);
  response.flushHeaders();
  relayWebSocket(call, response.req.socket, reply.socket);
}
