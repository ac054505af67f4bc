import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generateAdminKey, generateEncryptionKey, readSettings, type Settings } from '#config';
import { startEmbeddedPostgres } from '#database';
import { type Sandbox, startSandbox } from '#sandbox';
import { startBroker } from '../../broker.js';
import { createLogger } from '../../server/runtime/logger.js';

export interface DemoStack {
  settings: Settings;
  sandbox: Sandbox;
  /** May use the proxy, read tokens and manage connections. */
  apiKey: string;
  /** For an agent that acts for alice at the MCP gateway. */
  mcpKey: string;
}

interface DemoOptions {
  port: number;
  forwardProxyPort: number;
  tokenSeconds: number;
  returnOrigins: string[];
  browserProxy: { origins: string[]; rules: string[] };
}

const MCP_FILE = { profiles: { demo: { servers: { osc: { needsApproval: ['delete_instance'] } } } } };

export async function createKey(url: string, maker: string, fields: object): Promise<string> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { authorization: `Bearer ${maker}`, 'content-type': 'application/json' },
    body: JSON.stringify(fields),
  });
  if (!response.ok) throw new Error(`Creating a key failed with ${response.status}.`);
  return ((await response.json()) as { key: string }).key;
}

/**
 * Runs `use` against a broker of its own. Neither `.env` nor the environment is read, and the database is a
 * temporary one, so the demo cannot touch real data.
 */
export async function withDemoStack(
  { port, forwardProxyPort, tokenSeconds, returnOrigins, browserProxy }: DemoOptions,
  use: (stack: DemoStack) => Promise<void>,
): Promise<void> {
  const closers: (() => Promise<void>)[] = [];
  try {
    const dataDir = mkdtempSync(join(tmpdir(), 'osc-broker-demo-'));
    const postgres = await startEmbeddedPostgres({ dataDir, temporary: true });
    closers.unshift(() => postgres.stop());
    const sandbox = await startSandbox({ accessTokenSeconds: tokenSeconds });
    closers.unshift(() => sandbox.close());

    const mcpFile = join(dataDir, 'mcp.json');
    writeFileSync(mcpFile, JSON.stringify(MCP_FILE));
    const settings = readSettings({
      MCP_FILE: mcpFile,
      PORT: String(port),
      FORWARD_PROXY_PORT: String(forwardProxyPort),
      DATABASE_URL: postgres.url,
      ENCRYPTION_KEYS: generateEncryptionKey(),
      ADMIN_KEY: generateAdminKey(),
      OSC_ISSUER: sandbox.url,
      OSC_PLATFORM_URL: sandbox.url,
      ALLOWED_RETURN_ORIGINS: returnOrigins.join(','),
      BROWSER_PROXY_ORIGINS: browserProxy.origins.join(','),
      BROWSER_PROXY_RULES: browserProxy.rules.join(','),
    });
    const broker = await startBroker(settings, await createLogger('warn', process.stderr));
    closers.unshift(() => broker.close());

    const scopes = [
      'proxy',
      'mcp',
      'tokens:read',
      'service-tokens:read',
      'connections:read',
      'connections:write',
    ];
    const { publicUrl, adminKey } = settings;
    const apiKey = await createKey(`${publicUrl}/v1/api-keys`, adminKey, { name: 'demo', scopes });
    const agent = { name: 'MCP client', scopes: ['mcp'], expiresIn: 86_400 };
    const mcpKey = await createKey(`${publicUrl}/v1/users/osc:alice/keys`, apiKey, agent);
    await use({ settings, sandbox, apiKey, mcpKey });
  } finally {
    for (const close of closers) await close();
  }
}
