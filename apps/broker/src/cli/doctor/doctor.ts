import { SetupError } from '#config';
import { Http } from '#providers';
import { CallerEntries } from '../../callers/jwt/caller-entry.js';
import { checkBrowserRules } from '../../callers/sessions/session-callers.js';
import type { Finding } from '../../operations/health/snapshot.js';
import { createProviders } from '../../grants/providers/provider-registry.js';
import { createLogger } from '../../server/runtime/logger.js';
import type { OpenRuntime } from '../../server/runtime/open-runtime.js';
import { settingWarnings } from '../../server/runtime/setting-warnings.js';
import { openRuntimeAloud, readSettingsAloud } from '../created.js';
import { type OutputOptions, print } from '../output.js';
import { checkCallers } from './caller-checks.js';
import { checkStorage } from './checks.js';
import { checkProvider } from './provider-checks.js';

async function examine(): Promise<Finding[]> {
  let runtime: OpenRuntime;
  let callers: CallerEntries;
  try {
    const settings = readSettingsAloud();
    checkBrowserRules(settings);
    callers = await CallerEntries.load(settings);
    runtime = await openRuntimeAloud(settings, await createLogger('silent', process.stderr), 60_000);
  } catch (error) {
    if (!(error instanceof SetupError)) throw error;
    const remedy =
      'Correct this in the environment, .env, the providers file or the callers file. The other checks need it first.';
    return [{ check: 'settings', result: 'fail', detail: error.message, remedy }];
  }
  const { settings, definitions } = runtime;
  const http = new Http(settings);
  const proxied = Boolean(settings.outboundProxy.httpsProxy || settings.outboundProxy.httpProxy);
  // Reads the pin and makes none, and leaves a database that fails to its own check.
  const pin = async (resource: string, issuer: string): Promise<string> =>
    (await runtime.database.prisma.issuerPin.findUnique({ where: { resource } }).catch(() => null))?.issuer ??
    issuer;
  try {
    const findings = await Promise.all([
      checkStorage(runtime),
      ...createProviders(definitions, settings, http, { pin }).map((provider) =>
        checkProvider(provider, proxied),
      ),
      checkCallers(callers.all, definitions, settings),
    ]);
    return [
      {
        check: 'settings',
        result: 'ok',
        detail: `Valid. Browsers reach the broker at ${settings.publicUrl}.`,
      },
      ...settingWarnings(runtime).map((detail): Finding => ({ check: 'settings', result: 'warn', detail })),
      ...findings.flat(),
    ];
  } finally {
    await Promise.all([http.close(), runtime.close()]);
  }
}

export async function doctor(options: OutputOptions): Promise<void> {
  const findings = await examine();
  const ok = findings.every(({ result }) => result !== 'fail');
  const lines = findings.map(({ check, result, detail, remedy }) => {
    const line = `${(result === 'ok' ? result : result.toUpperCase()).padEnd(4)}  ${check}: ${detail}`;
    return (remedy ? `${line}\nRemedy: ${remedy}` : line).replaceAll('\n', '\n      ');
  });
  print(options, { ok, findings }, lines.join('\n'));
  if (!ok) process.exitCode = 1;
}
