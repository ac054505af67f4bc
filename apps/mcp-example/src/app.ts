import { BrokerClient, BrokerError, type BrokerOptions } from '#client';
import { McpConnector } from '#client/mcp';
import { mcpEndpoint } from './endpoint.js';
import type { Logins } from './logins.js';
import { createMcpServer } from './tools.js';

function text(status: number, body: string, headers: Record<string, string> = {}): Response {
  return new Response(body, { status, headers: { 'cache-control': 'no-store', ...headers } });
}

export function createApp(
  options: BrokerOptions,
  logins: Logins,
  url: string,
): (request: Request) => Promise<Response> {
  const broker = new BrokerClient(options);
  const connector = new McpConnector(broker, {
    proxy: true,
    userId: ({ authInfo }) => authInfo?.extra?.userId as string | undefined,
    returnTo: `${url}/connected`,
  });
  const serveMcp = mcpEndpoint(() => createMcpServer(broker, options.url, connector));

  /** The broker stores the grant only if the person in this browser is the one whose tool call asked for it. */
  async function finish(request: Request, userId: string): Promise<Response> {
    try {
      const { workspace } = await connector.finish(request, userId);
      return text(200, `Connected ${workspace}. You can close this page.`);
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      return text(error.status ?? 400, `Nothing was connected. ${error.message}`);
    }
  }

  return async (request) => {
    const origin = request.headers.get('origin');
    if (origin !== null && origin !== url) return text(403, 'Other sites may not call this server.');
    const userId = logins.userOf(request);
    if (!userId) return text(401, 'Log in first.', { 'www-authenticate': 'Basic realm="MCP example"' });
    const { pathname } = new URL(request.url);
    if (pathname === '/mcp') return serveMcp(request, userId);
    return pathname === '/connected' ? finish(request, userId) : text(404, 'Nothing is at this address.');
  };
}
