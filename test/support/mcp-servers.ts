import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { McpServer as OldServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import { z } from 'zod';

export const said = (text) => ({ content: [{ type: 'text', text }] });
/** The gateway would redact a token that came back as it is. */
export const spelt = (token) => [...token].join(' ');

/** `define(name, shape, run)` adds a tool, whose `run` gets its arguments and `{signal, progress, token}`. */
function noteTools(define, seen) {
  define('echo', { text: z.string() }, ({ text }) => said(text));
  define('whose_token', {}, (_, { token }) => said(spelt(token)));
  define(
    'create_note',
    { title: z.string() },
    ({ title }) => (seen.notes.push(title), said(`Made ${title}`)),
  );
  define('delete_everything', {}, () => (seen.notes.splice(0), said('Gone')));
  define('large', { bytes: z.number() }, ({ bytes }) => said('x'.repeat(bytes)));
  define('in_region', { region: z.string().meta({ 'x-mcp-header': 'Region' }) }, ({ region }) =>
    said(region),
  );
  define('slow', { id: z.string() }, async ({ id }, { signal, progress }) => {
    const ended = new Promise((resolve) => {
      seen.running.set(id, resolve);
      signal.addEventListener('abort', () => resolve(seen.cancelled.add(id)));
    });
    await progress(1, 2);
    await ended;
    return said(`Finished ${id}`);
  });
}

const progressBy = (notify, meta) => async (progress, total) => {
  const progressToken = meta?.progressToken;
  if (progressToken !== undefined)
    await notify({ method: 'notifications/progress', params: { progressToken, progress, total } });
};

/**
 * The same tools from both SDKs, with their defaults: 1.x with sessions at /old, and 2.x at /new.
 * `instead` may answer a request in their place, and then returns true.
 */
export async function startMcpServers(tools = noteTools) {
  const sessions = new Map();
  const seen = {
    requests: [],
    notes: [],
    running: new Map(),
    cancelled: new Set(),
    sessions,
    instead: undefined,
  };
  const INFO = { name: 'notes', version: '1' };

  const serveNew = toNodeHandler(
    createMcpHandler(() => {
      const server = new McpServer(INFO);
      const define = (name, shape, run) =>
        server.registerTool(
          name,
          { description: name, inputSchema: z.object(shape) },
          (given, { mcpReq, http }) =>
            run(given, {
              signal: mcpReq.signal,
              progress: progressBy(mcpReq.notify, mcpReq._meta),
              token: http.req.headers.get('authorization'),
            }),
        );
      tools(define, seen);
      return server;
    }),
  );

  async function startSession() {
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => void sessions.set(id, transport),
      onsessionclosed: (id) => void sessions.delete(id),
    });
    const server = new OldServer(INFO);
    const define = (name, inputSchema, run) =>
      server.registerTool(name, { description: name, inputSchema }, (given, extra) =>
        run(given, {
          signal: extra.signal,
          progress: progressBy(extra.sendNotification, extra._meta),
          token: extra.requestInfo.headers.authorization,
        }),
      );
    tools(define, seen);
    await server.connect(transport);
    return transport;
  }

  const server = createServer(async (request, response) => {
    const { url: path, method, headers } = request;
    const body = JSON.parse((await text(request)) || 'null') ?? undefined;
    seen.requests.push({ path, method, headers, body });
    if (seen.instead?.({ path, method, headers, body }, response)) return;
    if (!headers.authorization) return void response.writeHead(401).end();
    if (path.startsWith('/new')) return serveNew(request, response, body);
    const id = headers['mcp-session-id'];
    const transport = path === '/old' && (id === undefined ? await startSession() : sessions.get(id));
    if (transport) return transport.handleRequest(request, response, body);
    response.writeHead(404).end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return Object.assign(seen, { url, close: () => server.close().closeAllConnections() });
}
