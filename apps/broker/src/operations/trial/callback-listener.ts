import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { isLoopback } from '#config';

export const MAX_CALLBACK_BYTES = 16 * 1024;
const PROBE_MS = 1000;

/** Says whether the parameters were the awaited ones. */
export type Offer = (parameters: URLSearchParams) => boolean;

/** OSC has been seen to send a denial as a POST, with its parameters in the query or the body. */
async function parametersOf(request: IncomingMessage, url: URL): Promise<URLSearchParams> {
  let body = '';
  for await (const chunk of request as AsyncIterable<Buffer>) {
    body += chunk.toString();
    if (body.length > MAX_CALLBACK_BYTES) throw new RangeError('The callback is too large.');
  }
  return new URLSearchParams([...url.searchParams, ...new URLSearchParams(body)]);
}

async function answer(
  request: IncomingMessage,
  response: ServerResponse,
  address: URL,
  offer: Offer,
): Promise<void> {
  const say = (status: number, text: string): void => {
    const headers = { 'content-type': 'text/plain', 'cache-control': 'no-store', connection: 'close' };
    response.writeHead(status, headers).end(`${text}\n`);
  };
  const url = URL.parse(request.url ?? '', address.href);
  if (url?.pathname !== address.pathname)
    return say(404, 'osc-broker providers try is waiting at another path.');
  if (offer(await parametersOf(request, url)))
    say(200, 'You can close this page. The report is in your terminal.');
  else say(400, 'This is not the answer to the trial that is running. Open the URL that it printed.');
}

/** Some systems let a second server bind beside one that listens on every address, and take its visitors. */
async function isTaken(host: string, port: number): Promise<boolean> {
  const socket = connect({ host, port });
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(PROBE_MS) });
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

/** Listens at the redirect URI. Returns how to stop, or the reason why it cannot. */
export async function listenForCallback(redirectUri: string, offer: Offer): Promise<(() => void) | string> {
  const address = new URL(redirectUri);
  if (!isLoopback(address.hostname)) return 'is not on this machine';
  if (address.protocol !== 'http:') return 'needs TLS';
  const port = Number(address.port || 80);
  const named = address.hostname.endsWith('localhost');
  const servers: Server[] = [];
  const close = (): void => {
    for (const server of servers) {
      server.close();
      // After the page that is being written has left.
      setImmediate(() => server.closeAllConnections());
    }
  };
  for (const host of named ? ['127.0.0.1', '::1'] : [address.hostname.replace(/[[\]]/g, '')]) {
    const server = createServer((request, response) => {
      answer(request, response, address, offer).catch(() => response.destroy());
    });
    let code: string | undefined = 'EADDRINUSE';
    try {
      if (!(await isTaken(host, port))) {
        await once(server.listen(port, host), 'listening');
        servers.push(server);
        continue;
      }
    } catch (error) {
      ({ code } = error as NodeJS.ErrnoException);
    }
    const withoutIpv6 = named && host === '::1' && code !== 'EADDRINUSE';
    if (withoutIpv6) continue;
    close();
    return code === 'EADDRINUSE'
      ? 'is in use, probably by a running broker'
      : `cannot be listened on (${code})`;
  }
  return close;
}
