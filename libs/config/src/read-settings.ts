import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { readBrand, readBrowserProxy } from './browser-settings.js';
import { withConfigDir } from './config-dir.js';
import { databaseUrl, withPassword } from './database-url.js';
import { Warnings } from './warnings.js';
import { type Environment, loadEnvironment } from './environment.js';
import { readForwardProxy } from './forward-proxy-settings.js';
import { generateAdminKey, generateEncryptionKey, readGenerated } from './generated-secrets.js';
import { readHttpHosts } from './http-hosts.js';
import { parseNoProxy } from './no-proxy.js';
import * as parse from './parsers.js';
import type { Settings } from './settings.js';
import { SetupError } from './setup-error.js';
import { type Parser, Variables } from './variables.js';

const PORT = parse.integer(1, 65535);
const LOG_LEVEL = parse.oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent');
// The side that closes an idle connection first has to be the load balancer, or it sends a request into one that
// is closing and answers 502. Some keep theirs for 10 or 15 minutes.
const KEEP_ALIVE_SECONDS = 920;

type PlainSettings = Omit<Settings, 'databaseUrl' | 'encryptionKeys' | 'adminKey' | 'adminKeyFile'>;

function readPlainSettings(variables: Variables, warnings: Warnings): PlainSettings {
  const allowHttpHosts = readHttpHosts(variables);
  const browserProxy = readBrowserProxy(variables);
  const returnOrigins = variables.value('ALLOWED_RETURN_ORIGINS', parse.origins) ?? [];
  return {
    ...readListeners(variables),
    databasePoolSize: variables.value('DATABASE_POOL_SIZE', parse.integer(1, 1000)) ?? 10,
    dataDir: readDataDir(variables),
    // A page that may act for its user may also sign them in.
    allowedReturnOrigins: [...new Set([...returnOrigins, ...browserProxy.origins])],
    ticketOrigins: returnOrigins,
    browserProxy,
    brand: readBrand(variables),
    signInEnabled: variables.value('SIGN_IN_ENABLED', parse.boolean) ?? true,
    accountUrl: variables.value('ACCOUNT_URL', parse.pageUrl),
    sessionHours: variables.value('SESSION_HOURS', parse.integer(1, 8760)) ?? 168,
    osc: readOsc(variables, allowHttpHosts),
    providersFile: variables.path('PROVIDERS_FILE'),
    inlineProviders: variables.text('PROVIDERS'),
    callersFile: variables.path('CALLERS_FILE'),
    mcpFile: variables.path('MCP_FILE'),
    allowHttpHosts,
    providerTimeoutMs: variables.value('PROVIDER_TIMEOUT_MS', parse.integer(100, 120_000)) ?? 10_000,
    refreshConcurrency: variables.value('REFRESH_CONCURRENCY', parse.integer(1, 2000)) ?? 150,
    refreshRateLimit: variables.value('REFRESH_RATE_LIMIT', parse.integer(1, 100_000)) ?? 1000,
    auditRetentionDays: variables.value('AUDIT_RETENTION_DAYS', parse.integer(1, 36_500)) ?? 90,
    idleDisconnectDays: variables.value('IDLE_DISCONNECT_DAYS', parse.integer(0, 36_500)) || undefined,
    publicRateLimit: variables.value('PUBLIC_RATE_LIMIT', parse.integer(0, 10_000_000)) ?? 600,
    trustProxy: variables.value('TRUST_PROXY', parse.trustProxy) ?? false,
    keepAliveSeconds: variables.value('KEEP_ALIVE_SECONDS', parse.integer(1, 86_400)) ?? KEEP_ALIVE_SECONDS,
    outboundProxy: readOutboundProxy(variables),
    proxy: readProxyLimits(variables),
    logLevel: variables.value('LOG_LEVEL', LOG_LEVEL) ?? 'info',
    environment: variables.environment,
    warnings,
  };
}

/** From the environment and `.env`, with the warnings about that file. */
export function loadSettings(onGenerated?: (file: string) => void): Settings {
  const warnings = new Warnings();
  return readSettings(loadEnvironment('.env', warnings), warnings, onGenerated);
}

/** Validates everything before it reports. With no DATABASE_URL, missing keys are generated into DATA_DIR. */
export function readSettings(
  given: Environment,
  warnings = new Warnings(),
  onGenerated?: (file: string) => void,
): Settings {
  const variables = new Variables(withConfigDir(given, warnings), warnings);
  const settings = { ...readPlainSettings(variables, warnings), databaseUrl: readDatabaseUrl(variables) };
  const encryptionKeys = variables.secret('ENCRYPTION_KEYS', parse.encryptionKeys);
  const adminKey = variables.password('ADMIN_KEY', parse.adminKey);
  for (const name of variables.hasSecret('DATABASE_URL') ? ['ENCRYPTION_KEYS', 'ADMIN_KEY'] : []) {
    if (!variables.hasSecret(name)) variables.fault(name, 'is required when DATABASE_URL is set.');
  }
  if (isOnOsc(variables) && !variables.hasSecret('DATABASE_URL')) {
    variables.fault(
      'DATABASE_URL',
      'is required on OSC, which cannot run the embedded database: put it in the parameter store that the app is bound to.',
    );
  }
  variables.throwFaults();

  const keysFile = join(settings.dataDir, 'encryption-keys');
  const adminKeyFile = join(settings.dataDir, 'admin-key');
  const noting = (file: string, generate: () => string) => (): string => {
    onGenerated?.(file);
    return generate();
  };
  return {
    ...settings,
    encryptionKeys:
      encryptionKeys ??
      readGenerated(keysFile, noting(keysFile, generateEncryptionKey), parse.encryptionKeys),
    adminKey: adminKey ?? readGenerated(adminKeyFile, noting(adminKeyFile, generateAdminKey), parse.adminKey),
    adminKeyFile: adminKey ? undefined : adminKeyFile,
  };
}

/** For a command that stores nothing: it needs no database and no keys, and writes none into DATA_DIR. */
export function readSettingsWithoutStorage(given: Environment): Settings {
  const warnings = new Warnings();
  const variables = new Variables(withConfigDir(given, warnings), warnings);
  const settings = readPlainSettings(variables, warnings);
  variables.throwFaults();
  const unused = { encryptionKeys: [], adminKey: generateAdminKey(), adminKeyFile: undefined };
  return { ...settings, ...unused, databaseUrl: undefined };
}

export interface StorageSettings extends Pick<Settings, 'databaseUrl' | 'dataDir' | 'encryptionKeys'> {
  /** Where an embedded deployment keeps the keys that no variable gives. */
  keyFiles: { ENCRYPTION_KEYS_FILE?: string; ADMIN_KEY_FILE?: string };
}

/** All that a starting broker would read, for a command that takes only part of it. */
export function loadCommandEnvironment(): Environment {
  return withConfigDir(loadEnvironment(), new Warnings());
}

/** For commands that move a deployment. Generates nothing, since a fresh key would open none of the data. */
export function readStorageSettings(environment: Environment): StorageSettings {
  const variables = new Variables(environment);
  const dataDir = readDataDir(variables);
  const generated = (name: string, file: string): string | undefined =>
    variables.hasSecret('DATABASE_URL') || variables.hasSecret(name) || !existsSync(join(dataDir, file))
      ? undefined
      : join(dataDir, file);
  const keysFile = generated('ENCRYPTION_KEYS', 'encryption-keys');
  const given = variables.secret('ENCRYPTION_KEYS', parse.encryptionKeys) ?? [];
  const url = readDatabaseUrl(variables);
  variables.throwFaults();
  return {
    databaseUrl: url,
    dataDir,
    encryptionKeys: keysFile ? readGenerated(keysFile, generateEncryptionKey, parse.encryptionKeys) : given,
    keyFiles: { ENCRYPTION_KEYS_FILE: keysFile, ADMIN_KEY_FILE: generated('ADMIN_KEY', 'admin-key') },
  };
}

function readDataDir(variables: Variables): string {
  return resolve(variables.path('DATA_DIR') ?? '.data');
}

/** OSC's runner makes APP_URL from this variable. */
function isOnOsc(variables: Variables): boolean {
  return variables.text('OSC_HOSTNAME') !== undefined;
}

function readListeners(
  variables: Variables,
): Pick<Settings, 'port' | 'host' | 'internalPort' | 'internalHost' | 'publicUrl' | 'forwardProxy'> {
  const port = variables.value('PORT', PORT) ?? 3000;
  const host = variables.value('HOST', parse.host) ?? (isOnOsc(variables) ? '0.0.0.0' : '127.0.0.1');
  const internalPort = variables.value('INTERNAL_PORT', PORT);
  if (internalPort === port) variables.fault('INTERNAL_PORT', 'must differ from PORT.');
  const forwardProxy = readForwardProxy(variables, { port, internalPort });
  if (variables.text('INTERNAL_HOST') && internalPort === undefined)
    variables.warn(
      'INTERNAL_HOST',
      `${forwardProxy.port ? 'binds only the forward proxy' : 'has no effect'} without INTERNAL_PORT: the API and the console answer on HOST.`,
    );
  const publicUrl = readPublicUrl(variables);
  return {
    port,
    host,
    internalPort,
    forwardProxy,
    internalHost: variables.value('INTERNAL_HOST', parse.host) ?? host,
    publicUrl: publicUrl ?? new URL(`http://localhost:${port}`).origin,
  };
}

function readPublicUrl(variables: Variables): string | undefined {
  const url = parse.baseUrl([], 'unless its host is localhost');
  if (variables.text('PUBLIC_URL') !== undefined) return variables.value('PUBLIC_URL', url);
  return variables.value('APP_URL', (text) => {
    try {
      return url(text);
    } catch (error) {
      const rule = (error as Error).message.replace(/\.$/, '');
      throw new SetupError(`stands in for PUBLIC_URL, so it ${rule}: correct it, or set PUBLIC_URL.`);
    }
  });
}

function readDatabaseUrl(variables: Variables): string | undefined {
  const text = variables.secret('DATABASE_URL', databaseUrl);
  const password = variables.password('DATABASE_PASSWORD', String);
  if (text === undefined && password !== undefined)
    variables.warn(
      'DATABASE_PASSWORD',
      'has no effect without DATABASE_URL: the embedded database is in use.',
    );
  return text === undefined || password === undefined ? text : withPassword(text, password);
}

function readOsc(variables: Variables, allowHttpHosts: string[]): Settings['osc'] {
  const url = parse.baseUrl(allowHttpHosts, 'unless its host is loopback or listed in ALLOW_HTTP_HOSTS');
  const clientId = variables.text('OSC_CLIENT_ID') ?? variables.text('CLIENT_ID');
  const secretName = variables.hasSecret('OSC_CLIENT_SECRET') ? 'OSC_CLIENT_SECRET' : 'CLIENT_SECRET';
  const clientSecret = variables.secret(secretName, String);
  if (clientSecret && !clientId) variables.fault(secretName, 'is set, but OSC_CLIENT_ID is not.');
  if (clientId?.startsWith('osc_') && !variables.hasSecret(secretName)) {
    variables.fault('OSC_CLIENT_SECRET', 'is required for a registered app (an id that starts with osc_).');
  }
  return {
    issuer: variables.value('OSC_ISSUER', url) ?? 'https://app.osaas.io',
    platformUrl: variables.value('OSC_PLATFORM_URL', url),
    clientId,
    clientSecret,
  };
}

function readOutboundProxy(variables: Variables): Settings['outboundProxy'] {
  const inEitherCase = (name: string, parser: Parser<string>): string =>
    variables.value(name.toLowerCase(), parser) ?? variables.secret(name, parser) ?? '';
  const httpProxy = inEitherCase('HTTP_PROXY', parse.proxyUrl);
  const httpsProxy = inEitherCase('HTTPS_PROXY', parse.proxyUrl);
  const noProxy = inEitherCase('NO_PROXY', String);
  for (const position of httpProxy || httpsProxy ? parseNoProxy(noProxy).unread : []) {
    const cure = 'write a host, a host and port, an address, or a range such as 10.0.0.0/8';
    variables.warn('NO_PROXY', `entry ${position} matches nothing: ${cure}.`);
  }
  return { httpProxy, httpsProxy, noProxy };
}

function readProxyLimits(variables: Variables): Settings['proxy'] {
  const calls = parse.integer(1, 100_000);
  const milliseconds = parse.integer(100, 86_400_000);
  return {
    maxCalls: variables.value('PROXY_MAX_CALLS', calls) ?? 2000,
    maxCallsPerHost: variables.value('PROXY_MAX_CALLS_PER_HOST', calls) ?? 500,
    maxUploadBytes:
      (variables.value('PROXY_MAX_UPLOAD_MIB', parse.integer(1, 10_000_000)) ?? 102_400) * 2 ** 20,
    headersTimeoutMs: variables.value('PROXY_HEADERS_TIMEOUT_MS', milliseconds) ?? 120_000,
    idleTimeoutMs: variables.value('PROXY_IDLE_TIMEOUT_MS', milliseconds) ?? 300_000,
    stopGraceMs: variables.value('PROXY_STOP_GRACE_MS', milliseconds) ?? 60_000,
  };
}
