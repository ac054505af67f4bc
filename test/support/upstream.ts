import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { Corp } from './corp.js';
import { uniqueName, userPath, useStack } from './stack.js';

/** An API behind the proxy. It records each request whole and answers "ok", unless a test has set `handle`. */
export class Upstream {
  server;
  host;
  requests = [];
  connections = 0;
  handle;

  async start(stack) {
    const server = createServer({ requestTimeout: 0 }, async (request, response) => {
      const { method, url, headers, rawHeaders } = request;
      const seen = { method, url, headers, rawHeaders, request, response, closed: false, body: undefined };
      this.requests.push(seen);
      response.on('close', () => (seen.closed = true));
      if (this.handle) return this.handle(request, response);
      seen.body = await buffer(request).catch(() => undefined);
      response.end('ok');
    });
    this.server = server.on('connection', () => this.connections++);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    this.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
    stack.defer(() => server.close().closeAllConnections());
  }

  /** Forgets what a test did, and drops the calls that it left open. */
  reset() {
    for (const { closed, response } of this.requests.splice(0)) if (!closed) response.destroy();
    this.handle = undefined;
  }
}

/** Starts a request whose path goes out byte for byte. `reply` has the headers, and its `body()` the rest. */
export function openCall(origin, path, { method = 'GET', headers = {} } = {}) {
  const request = httpRequest(origin, { path, method, headers, agent: false });
  const reply = once(request, 'response').then(([response]) => {
    response.on('error', () => undefined);
    return { status: response.statusCode, headers: response.headers, response, body: () => buffer(response) };
  });
  request.on('error', () => undefined);
  reply.catch(() => undefined);
  return { request, reply };
}

/** A stack whose provider `corp` has two APIs, with a key that has only the scope `proxy` and a new user per test. */
export function useProxy({ env = {}, replicas = 1, fields = {} } = {}) {
  const [corp, api, otherApi] = [new Corp(), new Upstream(), new Upstream()];
  const stack = useStack({
    replicas,
    env: async (stack) => {
      await Promise.all([api.start(stack), otherApi.start(stack)]);
      const apiOrigins = [api, otherApi].map(({ host }) => `http://${host}`);
      return { ...(await corp.settings(stack, { apiOrigins, ...fields })), ...env };
    },
  });
  const proxy = {
    ...{ stack, corp, api, otherApi, key: undefined, userId: undefined, grant: undefined },
    open(path, options = {}) {
      const { key, userId, provider, host, broker, method, headers } = {
        ...{ key: proxy.key, userId: proxy.userId, provider: 'corp', host: api.host, broker: stack.broker },
        ...{ method: 'GET', headers: {} },
        ...options,
      };
      return openCall(broker.internalUrl, userPath(userId, `/proxy/${provider}/${host}${path}`), {
        method,
        headers: { authorization: `Bearer ${key}`, connection: 'keep-alive', ...headers },
      });
    },
    /** `error` is the broker's own code, if the reply is not upstream's. */
    async call(path, { body = undefined, ...options } = {}) {
      const { request, reply } = proxy.open(path, options);
      if (body !== undefined && !request.hasHeader('transfer-encoding'))
        request.setHeader('content-length', Buffer.byteLength(body));
      request.end(body);
      const { status, headers, body: read } = await reply;
      const bytes = await read();
      request.destroy();
      return { status, headers, bytes, text: bytes.toString(), error: headers['broker-error'] };
    },
    async keyWith(limits = {}) {
      return stack.createKey({ name: uniqueName(), scopes: ['proxy'], ...limits });
    },
  };
  beforeAll(async () => void (proxy.key = (await proxy.keyWith()).key));
  beforeEach(async () => void (proxy.grant = await corp.importUser((proxy.userId = uniqueName()))));
  afterEach(() => {
    corp.instead = {};
    api.reset();
    otherApi.reset();
  });
  return proxy;
}
