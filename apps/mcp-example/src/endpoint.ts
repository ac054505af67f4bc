import { randomUUID } from 'node:crypto';
import {
  createMcpHandler,
  isLegacyRequest,
  type McpServer,
  WebStandardStreamableHTTPServerTransport as SessionTransport,
} from '@modelcontextprotocol/server';
import { LRUCache } from 'lru-cache';

const MAX_SESSIONS = 1000;

/** Serves both revisions. A 2025 client needs a session, since it says only once that it can open URLs. */
export function mcpEndpoint(
  createServer: () => McpServer,
): (request: Request, userId: string) => Promise<Response> {
  const modern = createMcpHandler(createServer, { legacy: 'reject' });
  const sessions = new LRUCache<string, SessionTransport>({
    max: MAX_SESSIONS,
    dispose: (transport) => void transport.close(),
  });

  async function startSession(userId: string): Promise<SessionTransport> {
    const transport: SessionTransport = new SessionTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => void sessions.set(`${userId} ${id}`, transport),
    });
    await createServer().connect(transport);
    return transport;
  }

  return async (request, userId) => {
    const authInfo = { token: '', clientId: '', scopes: [], extra: { userId } };
    if (!(await isLegacyRequest(request))) return modern.fetch(request, { authInfo });
    const id = request.headers.get('mcp-session-id');
    const transport = id === null ? await startSession(userId) : sessions.get(`${userId} ${id}`);
    return (
      transport?.handleRequest(request, { authInfo }) ?? new Response('No such session.', { status: 404 })
    );
  };
}
