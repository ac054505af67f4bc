import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { InvalidGrantError, InvalidTokenError } from '@modelcontextprotocol/sdk/server/auth/errors.js';
import { requireBearerAuth } from '@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js';
import { mcpAuthRouter } from '@modelcontextprotocol/sdk/server/auth/router.js';
import { createMcpExpressApp } from '@modelcontextprotocol/sdk/server/express.js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { reservePort } from './ports.js';

/** What the SDK leaves to its user: remembering clients, codes and tokens. It consents at once. */
function memoryProvider(resource: URL) {
  const [clients, codes, tokens, refreshTokens] = [new Map(), new Map(), new Map(), new Set()];
  function issue(client, requested?: URL) {
    if (requested?.href !== resource.href) throw new InvalidGrantError('Not for this resource.');
    const [access_token, refresh_token] = [randomUUID(), randomUUID()];
    tokens.set(access_token, {
      token: access_token,
      clientId: client.client_id,
      scopes: ['notes'],
      resource,
      expiresAt: Date.now() / 1000 + 3600,
    });
    refreshTokens.add(refresh_token);
    return { access_token, refresh_token, token_type: 'bearer', expires_in: 3600 };
  }
  return {
    clientsStore: {
      getClient: (id) => clients.get(id),
      registerClient: (client) => clients.set(client.client_id, client).get(client.client_id),
    },
    async authorize(_client, { redirectUri, state, codeChallenge }, response) {
      const code = randomUUID();
      codes.set(code, codeChallenge);
      response.redirect(`${redirectUri}?${new URLSearchParams({ code, state })}`);
    },
    challengeForAuthorizationCode: async (_client, code) => codes.get(code),
    exchangeAuthorizationCode: async (client, _code, _verifier, _redirectUri, requested) =>
      issue(client, requested),
    async exchangeRefreshToken(client, token, _scopes, requested) {
      if (!refreshTokens.delete(token)) throw new InvalidGrantError('Unknown token.');
      return issue(client, requested);
    },
    async verifyAccessToken(token) {
      if (!tokens.has(token)) throw new InvalidTokenError('Unknown token.');
      return tokens.get(token);
    },
  };
}

/** An MCP server whose metadata, registration, PKCE check and bearer check are all the official SDK's. */
export async function startProtectedMcpServer() {
  const port = await reservePort();
  const resource = new URL(`http://127.0.0.1:${port}/mcp`);
  const provider = memoryProvider(resource);
  const app = createMcpExpressApp();
  app.use(
    mcpAuthRouter({
      provider,
      issuerUrl: new URL(resource.origin),
      resourceServerUrl: resource,
      scopesSupported: ['notes'],
    }),
  );
  app.post(
    '/mcp',
    requireBearerAuth({ verifier: provider, requiredScopes: ['notes'] }),
    async (request, response) => {
      const server = new McpServer({ name: 'notes', version: '1' });
      server.registerTool('read_note', {}, () => ({ content: [{ type: 'text', text: 'A private note.' }] }));
      const transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: undefined,
        enableJsonResponse: true,
      });
      await server.connect(transport);
      await transport.handleRequest(request, response, request.body);
    },
  );
  const server = app.listen(port, '127.0.0.1');
  await once(server, 'listening');
  return { url: resource.href, close: () => server.close().closeAllConnections() };
}
