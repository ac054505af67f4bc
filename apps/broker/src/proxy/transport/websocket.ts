// An open WebSocket. Its bytes pass unread, so the two ends agree on subprotocols and extensions by themselves.
import type { Duplex } from 'node:stream';
import { hangUp } from '../../server/http/upgrades.js';
import type { ProxyCall } from '../proxy-call.js';
import { uploadTooLarge } from './upload.js';

function forward(call: ProxyCall, from: Duplex, to: Duplex, count: (bytes: number) => void): void {
  from.on('data', (chunk: Buffer) => {
    if (!to.writable) return;
    count(chunk.length);
    if (call.ended) return;
    if (!to.write(chunk)) from.pause();
    // A byte in either direction shows that it is not idle.
    call.waitFor('upstream');
  });
  to.on('drain', () => from.resume());
  from.resume();
}

/** The call lasts until both sockets have closed, so that each side gets the other's last messages. */
export function relayWebSocket(call: ProxyCall, caller: Duplex, upstream: Duplex): void {
  const { maxUploadBytes } = call.request.limits;
  forward(call, upstream, caller, (bytes) => (call.bytesReturned += bytes));
  forward(call, caller, upstream, (bytes) => {
    if ((call.bytesSent += bytes) > maxUploadBytes) call.fail(uploadTooLarge(maxUploadBytes));
  });
  const onClose = (): void => {
    if (!caller.destroyed) hangUp(caller);
    else if (!upstream.destroyed) hangUp(upstream);
    else if (call.reply.failure) call.fail(call.reply.failure);
    else call.end('1xx');
  };
  caller.on('close', onClose).on('end', () => hangUp(upstream));
  // Not left to close by itself: a write that it has refused never finishes.
  upstream.on('close', onClose).on('end', () => upstream.destroy());
  call.onEnd(() => caller.destroy());
  if (caller.destroyed || upstream.destroyed) onClose();
}
