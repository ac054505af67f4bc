// An MCP server of the official SDK, with its defaults: 1.x with sessions at /old, and 2.x at /new.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { McpServer as OldServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import { z } from 'zod';

const toolCount = Number(process.argv[2]);
const about = {
  description: 'Returns the text that it is given. '.repeat(10),
  inputSchema: z.object({ text: z.string() }),
};
const echo = ({ text }) => ({ content: [{ type: 'text', text }] });

function withTools(Server) {
  const server = new Server({ name: 'echo', version: '1' });
  for (let index = 0; index < toolCount; index++) server.registerTool(`echo${index}`, about, echo);
  return server;
}

const sessions = new Map();
async function startSession() {
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: randomUUID,
    onsessioninitialized: (id) => sessions.set(id, transport),
  });
  await withTools(OldServer).connect(transport);
  return transport;
}

const serveNew = toNodeHandler(createMcpHandler(() => withTools(McpServer)));
const server = createServer(async (request, response) => {
  if (request.url === '/new') return serveNew(request, response);
  if (request.url === '/sessions') return response.end(String(sessions.size));
  const transport = sessions.get(request.headers['mcp-session-id']) ?? (await startSession());
  await transport.handleRequest(request, response);
});
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
