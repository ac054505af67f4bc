// Passes an instance's traffic on to a server that the developer runs, as OSC's ingress would to the instance.
import { type IncomingMessage, request as httpRequest, type ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { type Duplex, pipeline } from 'node:stream';
import { send } from '../faults/answer.js';
import type { SandboxSettings } from '../settings.js';
import type { Instance } from '../state/instance.js';

export interface LocalServer {
  host: string;
  port: number;
}

export function localServerOf(
  { instanceServers }: SandboxSettings,
  { service, name }: Instance,
  protocol: 'http:' | 'tcp:',
): LocalServer | undefined {
  const url = URL.parse(instanceServers[`${service.id}/${name}`] ?? instanceServers[service.id] ?? '');
  if (url?.protocol !== protocol) return undefined;
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 80) };
}

/** Names and values in turn. */
export function headersWithout({ rawHeaders }: IncomingMessage, unwanted: string[]): string[] {
  return rawHeaders.filter((_, index) => !unwanted.includes(rawHeaders[index - (index % 2)]!.toLowerCase()));
}

/** The request's line and headers, as bytes on the wire. */
export function headOf({ method, url }: IncomingMessage, headers: string[]): Buffer {
  const lines = headers.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`));
  return Buffer.from(`${method} ${url} HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1');
}

export function forward(
  request: IncomingMessage,
  response: ServerResponse,
  server: LocalServer,
  headers: string[],
): void {
  const onward = httpRequest({ ...server, method: request.method, path: request.url, headers, agent: false });
  onward.on('response', (reply) => {
    response.writeHead(
      reply.statusCode!,
      headersWithout(reply, ['connection', 'keep-alive', 'transfer-encoding']),
    );
    response.flushHeaders();
    pipeline(reply, response, () => undefined);
  });
  onward.on('error', ({ code }: NodeJS.ErrnoException) => {
    request.resume();
    const message = `The local server at ${server.host}:${server.port} did not answer (${code})`;
    if (!response.headersSent) send(response, { status: 502, body: { message } });
  });
  response.on('close', () => onward.destroy());
  request.pipe(onward);
}

export function tunnel(socket: Duplex, server: LocalServer, firstBytes: Buffer): void {
  const onward = connect({ ...server, noDelay: true });
  onward.on('error', () => {
    if (onward.bytesRead) socket.destroy();
    else socket.end('HTTP/1.1 502 Bad Gateway\r\nconnection: close\r\ncontent-length: 0\r\n\r\n');
  });
  socket.on('error', () => undefined).on('close', () => onward.destroy());
  onward.write(firstBytes);
  socket.pipe(onward).pipe(socket);
}
