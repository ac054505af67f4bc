import { mkdtempSync } from 'node:fs';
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
}

interface DemoOptions {
  port: number;
  tokenSeconds: number;
  returnOrigins: string[];
  browserProxy: { origins: string[]; rules: string[] };
}

async function createApiKey(
  { publicUrl, adminKey }: Settings,
  name: string,
  scopes: string[],
): Promise<string> {
  const response = await fetch(`${publicUrl}/v1/api-keys`, {
    method: 'POST',
    headers: { authorization: `Bearer ${adminKey}`, 'content-type': 'application/json' },
    body: JSON.stringify({ name, scopes }),
  });
  if (!response.ok) throw new Error(`Creating an API key failed with ${response.status}.`);
  return ((await response.json()) as { key: string }).key;
}

/**
 * Runs `use` against a broker of its own. Neither `.env` nor the environment is read, and the database is a
 * temporary one, so the demo cannot touch real data.
 */
export async function withDemoStack(
  { port, tokenSeconds, returnOrigins, browserProxy }: DemoOptions,
  use: (stack: DemoStack) => Promise<void>,
): Promise<void> {
  const closers: (() => Promise<void>)[] = [];
  try {
    const dataDir = mkdtempSync(join(tmpdir(), 'osc-broker-demo-'));
    const postgres = await startEmbeddedPostgres({ dataDir, temporary: true });
    closers.unshift(() => postgres.stop());
    const sandbox = await startSandbox({ accessTokenSeconds: tokenSeconds });
    closers.unshift(() => sandbox.close());

    const settings = readSettings({
      PORT: String(port),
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

    const scopes = ['proxy', 'tokens:read', 'service-tokens:read', 'connections:read', 'connections:write'];
    await use({ settings, sandbox, apiKey: await createApiKey(settings, 'demo', scopes) });
  } finally {
    for (const close of closers) await close();
  }
}
