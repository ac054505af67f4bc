import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import {
  InvalidGrantError,
  InvalidScopeError,
  InvalidTargetError,
  InvalidTokenError,
} from '@modelcontextprotocol/sdk/server/auth/errors.js';
import { requireBearerAuth } from '@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js';
import {
  createOAuthMetadata,
  getOAuthProtectedResourceMetadataUrl,
  mcpAuthRouter,
} from '@modelcontextprotocol/sdk/server/auth/router.js';
import { createMcpExpressApp } from '@modelcontextprotocol/sdk/server/express.js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { reservePort } from './ports.js';

/**
 * What the SDK leaves to its user: remembering clients, codes and tokens. It consents at once, and is as strict as
 * a server may be: only registered scopes, only its own resource, and only `offline_access`, if listed, lasts.
 */
function memoryProvider(resource: URL, scopesSupported: string[], readDocument?) {
  const [clients, codes, tokens, refreshTokens] = [new Map(), new Map(), new Map(), new Map()];
  function issue({ client_id: clientId }, scopes, requested?: URL) {
    if (requested?.href !== resource.href) throw new InvalidTargetError('Not for this resource.');
    const [access_token, refresh_token] = [randomUUID(), randomUUID()];
    const token = { token: access_token, clientId, scopes, resource, expiresAt: Date.now() / 1000 + 3600 };
    tokens.set(access_token, token);
    refreshTokens.set(refresh_token, token);
    const lasting = scopes.includes('offline_access') || !scopesSupported.includes('offline_access');
    return { access_token, token_type: 'bearer', expires_in: 3600, ...(lasting && { refresh_token }) };
  }
  return {
    endGrants: () => refreshTokens.clear(),
    clientsStore: {
      getClient: (id) => clients.get(id) ?? (id.startsWith('https:') ? readDocument?.(id) : undefined),
      registerClient: (client) => clients.set(client.client_id, client).get(client.client_id),
    },
    async authorize(client, { redirectUri, state, codeChallenge, scopes }, response) {
      if (
        !client.client_id.startsWith('https:') &&
        scopes.some((scope) => !client.scope?.split(' ').includes(scope))
      )
        throw new InvalidScopeError('The client did not register this scope.');
      const code = randomUUID();
      codes.set(code, { codeChallenge, scopes });
      response.redirect(`${redirectUri}?${new URLSearchParams({ code, state })}`);
    },
    challengeForAuthorizationCode: async (_client, code) => codes.get(code)?.codeChallenge,
    exchangeAuthorizationCode: async (client, code, _verifier, _redirectUri, requested) =>
      issue(client, codes.get(code).scopes, requested),
    async exchangeRefreshToken(client, token, _scopes, requested) {
      const grant = refreshTokens.get(token);
      if (!refreshTokens.delete(token)) throw new InvalidGrantError('Unknown token.');
      return issue(client, grant.scopes, requested);
    },
    async revokeToken(_client, { token }) {
      tokens.delete(refreshTokens.get(token)?.token ?? token);
      refreshTokens.delete(token);
    },
    async verifyAccessToken(token) {
      if (!tokens.has(token)) throw new InvalidTokenError('Unknown token.');
      return tokens.get(token);
    },
  };
}

/**
 * An MCP server whose authorization server and bearer check are the official SDK's, with its defaults.
 * With `wholeOrigin` the router is not told the server's URL, so its metadata names the origin as the resource.
 * With `readDocument` it takes client ID metadata documents, which that function fetches.
 */
export async function startProtectedMcpServer({
  wholeOrigin = false,
  scopesSupported = ['notes'],
  readDocument = undefined,
} = {}) {
  const port = await reservePort();
  const url = new URL(`http://127.0.0.1:${port}/mcp`);
  const issuerUrl = new URL(url.origin);
  const resource = wholeOrigin ? issuerUrl : url;
  const provider = memoryProvider(resource, scopesSupported, readDocument);
  const resourceMetadataUrl = getOAuthProtectedResourceMetadataUrl(resource);
  const app = createMcpExpressApp();
  if (readDocument) {
    const metadata = createOAuthMetadata({ provider, issuerUrl, scopesSupported });
    app.get('/.well-known/oauth-authorization-server', (_request, response) =>
      response.json({ ...metadata, client_id_metadata_document_supported: true }),
    );
  }
  app.use(
    mcpAuthRouter({ provider, issuerUrl, scopesSupported, ...(!wholeOrigin && { resourceServerUrl: url }) }),
  );
  app.post(
    '/mcp',
    requireBearerAuth({ verifier: provider, requiredScopes: ['notes'], resourceMetadataUrl }),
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
  return { url: url.href, endGrants: provider.endGrants, close: () => server.close().closeAllConnections() };
}
