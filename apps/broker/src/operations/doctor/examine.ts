import { Http } from '#providers';
import type { CallerEntries } from '../../callers/jwt/caller-entry.js';
import { createProviders } from '../../grants/providers/provider-registry.js';
import type { McpProfiles } from '../../proxy/entrances/mcp/profiles.js';
import type { Runtime } from '../../server/runtime/runtime.js';
import { settingWarnings } from '../../server/runtime/setting-warnings.js';
import type { Finding } from '../health/snapshot.js';
import { checkCallers } from './caller-checks.js';
import { checkMcp } from './mcp-checks.js';
import { checkProvider } from './provider-checks.js';
import { checkStorage } from './storage-checks.js';

/** Every check of a deployment whose settings are valid. */
export async function examine(
  runtime: Runtime,
  callers: CallerEntries,
  profiles: McpProfiles,
): Promise<Finding[]> {
  const { settings, definitions, database } = runtime;
  const http = new Http(settings);
  const proxied = Boolean(settings.outboundProxy.httpsProxy || settings.outboundProxy.httpProxy);
  // Reads the pin and makes none, and leaves a database that fails to its own check.
  const pin = async (resource: string, issuer: string): Promise<string> =>
    (await database.prisma.issuerPin.findUnique({ where: { resource } }).catch(() => null))?.issuer ?? issuer;
  const providers = createProviders(definitions, settings, http, { pin });
  const findings = await Promise.all([
    checkStorage(runtime),
    ...providers.map((provider) => checkProvider(provider, proxied)),
    checkCallers(callers.all, definitions, settings),
    checkMcp(profiles, callers.all, http),
  ]).finally(() => http.close());
  return [
    { check: 'settings', result: 'ok', detail: `Valid. Browsers reach the broker at ${settings.publicUrl}.` },
    ...settingWarnings(runtime).map((detail): Finding => ({ check: 'settings', result: 'warn', detail })),
    ...findings.flat(),
  ];
}
