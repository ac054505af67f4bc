// The caller's side of a call that came in over HTTP.
import type { ServerResponse } from 'node:http';
import { liftArrivalDeadline, setArrivalDeadline } from '../../server/http/arrival-deadline.js';
import type { ProxyCall } from '../proxy-call.js';
import { type HeaderRewrite, replyHeaders } from './headers.js';

/** Ties the call's life to the response's. `onBroken` hears of an error that came too late to be answered. */
export function bindResponse(
  call: ProxyCall,
  response: ServerResponse,
  onBroken: (error: unknown) => void,
): void {
  const { req: request } = response;
  liftArrivalDeadline(request);
  response.on('close', () =>
    call.end(response.writableEnded ? `${Math.floor(response.statusCode / 100)}xx` : 'caller_left'),
  );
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
  response.writeHead(reply.status, replyHeaders(reply.headers, rewrite));
  call.status = reply.status;
  reply.pipe(response);
}
