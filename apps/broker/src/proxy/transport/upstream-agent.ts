import type { Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { buildConnector, type Dispatcher, Pool } from 'undici';
import type { Settings } from '#config';
import { createOutboundDispatcher } from '#config/outbound';

export const MAX_REPLY_HEADER_BYTES = 128 * 1024;

/** undici takes a reset for the end of a body that has no stated length. Under another code it is a break. */
function renameReset(error: NodeJS.ErrnoException): void {
  if (error.code === 'ECONNRESET') error.code = 'connection reset';
}

/**
 * A server may refuse an upload early, and close. Node would destroy the socket at the next write, with the refusal
 * still unread. So such a write never finishes, and it is the reading side that finds the end.
 */
function readOnAfterFailedWrite(socket: Socket): void {
  type Done = (error?: NodeJS.ErrnoException | null) => void;
  const unlessClosed =
    (done: Done): Done =>
    (error) => {
      if (error?.code !== 'EPIPE' && error?.code !== 'ECONNRESET') done(error);
    };
  const [write, writev] = [socket._write.bind(socket), socket._writev!.bind(socket)];
  socket._write = (chunk, encoding, done) => write(chunk, encoding, unlessClosed(done));
  socket._writev = (chunks, done) => writev(chunks, unlessClosed(done));
}

/** Wraps the connector that undici gives it, which behind an outbound proxy is the one that makes the tunnel. */
function poolFor(origin: string | URL, options: Pool.Options): Pool {
  const connect = options.connect as buildConnector.connector;
  return new Pool(origin, {
    ...options,
    maxHeaderSize: MAX_REPLY_HEADER_BYTES,
    connect: (target, connected) =>
      connect(target, (...result) => {
        if (result[1]) readOnAfterFailedWrite(result[1].prependListener('error', renameReset));
        connected(...result);
      }),
  });
}

/** Connections of the proxy's own, so that slow APIs take none from refreshes. `ProxyCall` keeps the other time limits. */
export function createUpstreamAgent({ outboundProxy, providerTimeoutMs: timeout }: Settings): Dispatcher {
  return createOutboundDispatcher(outboundProxy, {
    headersTimeout: 0,
    bodyTimeout: 0,
    connectTimeout: timeout,
    // Otherwise each connection makes a TLS context of its own, and keeps it.
    connect: buildConnector({ timeout, secureContext: createSecureContext() }),
    factory: poolFor,
  });
}
