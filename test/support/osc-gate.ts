import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

/**
 * Stands between the brokers and the sandbox's platform, so that a test decides when OSC does a request's work,
 * and what the broker hears of it. `handle` gets `{ method, path, headers, work, answer, drop }`. Unless it returns true,
 * the request is `answer(await work())`.
 */
export class OscGate {
  url;
  handle;

  async start(stack) {
    const server = createServer(async (request, response) => {
      const { method, url: path, headers } = request;
      const body = await buffer(request).catch(() => undefined);
      if (!body) return;
      const work = async () => {
        const [reply] = await once(
          httpRequest(stack.sandbox.url, { method, path, headers }).end(body),
          'response',
        );
        return {
          status: reply.statusCode,
          type: reply.headers['content-type'],
          text: String(await buffer(reply)),
        };
      };
      const answer = ({ status, type = 'application/json', text = '{}' }) =>
        response.writeHead(status, { 'content-type': type }).end(text);
      const call = { method, path, headers, work, answer, drop: () => response.destroy() };
      if (!this.handle?.(call)) answer(await work());
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    stack.defer(() => server.close().closeAllConnections());
    return this;
  }

  /** The next request that matches, which then waits for the test. */
  next(pattern) {
    const others = this.handle;
    let isCaught = false;
    return new Promise((resolve) => {
      this.handle = (call) => {
        if (isCaught || !pattern.test(`${call.method} ${call.path}`)) return others?.(call);
        resolve(call);
        return (isCaught = true);
      };
    });
  }

  reset() {
    this.handle = undefined;
  }
}
