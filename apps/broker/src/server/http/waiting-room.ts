import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Settings } from '#config';
import { bind } from './listeners.js';
import { Problem, problemJson } from './problem.js';
import { basePathOf } from './server-options.js';

/** Answers on the broker's ports until the application can: alive, not ready, and why. */
export class WaitingRoom {
  reason = 'The broker is starting.';
  private readonly servers: Server[] = [];

  constructor(private readonly settings: Settings) {}

  async open(): Promise<void> {
    if (this.servers.length > 0) return;
    const { host, port, internalHost, internalPort, forwardProxy } = this.settings;
    await this.listen('PORT', host, port);
    await this.listen('INTERNAL_PORT', internalHost, internalPort);
    await this.listen('FORWARD_PROXY_PORT', internalHost, forwardProxy.port);
  }

  async close(): Promise<void> {
    for (const server of this.servers.splice(0)) {
      server.close().closeAllConnections();
      await once(server, 'close');
    }
  }

  private async listen(setting: string, host: string, port?: number): Promise<void> {
    const server = createServer((request, response) => this.answer(request, response));
    await bind(server, setting, host, port);
    if (server.listening) this.servers.push(server);
  }

  private answer({ url = '' }: IncomingMessage, response: ServerResponse): void {
    const [path] = url.split('?');
    const requestId = randomUUID();
    const headers = { 'cache-control': 'no-store', connection: 'close', 'x-request-id': requestId };
    if (path === '/healthz' || path === `${basePathOf(this.settings)}/healthz`) {
      response.writeHead(200, { ...headers, 'content-type': 'application/json' }).end('{"status":"ok"}');
      return;
    }
    const problem = new Problem('storage_unavailable', this.reason);
    const refusal = {
      'content-type': 'application/problem+json',
      'retry-after': '1',
      'broker-error': problem.code,
    };
    response.writeHead(problem.status, { ...headers, ...refusal }).end(problemJson(problem, requestId));
  }
}
