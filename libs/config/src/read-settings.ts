import { join, resolve } from 'node:path';
import { databaseUrl } from './database-url.js';
import type { Environment } from './environment.js';
import { generateAdminKey, generateEncryptionKey, keepSecret } from './generated-secrets.js';
import * as parse from './parsers.js';
import type { Settings } from './settings.js';
import { SetupError } from './setup-error.js';
import { type Parser, Variables } from './variables.js';

const PORT = parse.integer(1, 65535);
const LOG_LEVEL = parse.oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent');

/** Validates everything before it reports. With no DATABASE_URL, missing keys are generated into DATA_DIR. */
export function readSettings(environment: Environment): Settings {
  const variables = new Variables(environment);
  const allowHttpHosts = parse.list(variables.text('ALLOW_HTTP_HOSTS')?.toLowerCase() ?? '');
  const settings = {
    ...readListeners(variables),
    databaseUrl: readDatabaseUrl(variables),
    databasePoolSize: variables.value('DATABASE_POOL_SIZE', parse.integer(1, 1000)) ?? 10,
    dataDir: resolve(variables.text('DATA_DIR') ?? '.data'),
    allowedReturnOrigins: variables.value('ALLOWED_RETURN_ORIGINS', parse.origins) ?? [],
    signInEnabled: variables.value('SIGN_IN_ENABLED', parse.boolean) ?? true,
    sessionHours: variables.value('SESSION_HOURS', parse.integer(1, 8760)) ?? 168,
    osc: readOsc(variables, allowHttpHosts),
    providersFile: variables.text('PROVIDERS_FILE'),
    allowHttpHosts,
    providerTimeoutMs: variables.value('PROVIDER_TIMEOUT_MS', parse.integer(100, 120_000)) ?? 10_000,
    refreshConcurrency: variables.value('REFRESH_CONCURRENCY', parse.integer(1, 2000)) ?? 150,
    refreshRateLimit: variables.value('REFRESH_RATE_LIMIT', parse.integer(1, 100_000)) ?? 1000,
    auditRetentionDays: variables.value('AUDIT_RETENTION_DAYS', parse.integer(1, 36_500)) ?? 90,
    idleDisconnectDays: variables.value('IDLE_DISCONNECT_DAYS', parse.integer(0, 36_500)) || undefined,
    publicRateLimit: variables.value('PUBLIC_RATE_LIMIT', parse.integer(0, 10_000_000)) ?? 600,
    trustProxy: variables.value('TRUST_PROXY', parse.trustProxy) ?? false,
    proxy: readProxy(variables),
    logLevel: variables.value('LOG_LEVEL', LOG_LEVEL) ?? 'info',
    environment,
  };
  const encryptionKeys = variables.secret('ENCRYPTION_KEYS', parse.encryptionKeys);
  const adminKey = variables.secret('ADMIN_KEY', parse.adminKey);
  for (const name of variables.hasSecret('DATABASE_URL') ? ['ENCRYPTION_KEYS', 'ADMIN_KEY'] : []) {
    if (!variables.hasSecret(name)) variables.fault(name, 'is required when DATABASE_URL is set.');
  }
  variables.throwFaults();

  const keysFile = join(settings.dataDir, 'encryption-keys');
  const adminKeyFile = join(settings.dataDir, 'admin-key');
  return {
    ...settings,
    encryptionKeys: encryptionKeys ?? readGenerated(keysFile, generateEncryptionKey, parse.encryptionKeys),
    adminKey: adminKey ?? readGenerated(adminKeyFile, generateAdminKey, parse.adminKey),
    adminKeyFile: adminKey ? undefined : adminKeyFile,
  };
}

function readGenerated<Value>(path: string, generate: () => string, parser: Parser<Value>): Value {
  try {
    return parser(keepSecret(path, generate));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new SetupError(code ? `DATA_DIR is not writable: ${path} (${code}).` : `${path}: ${message}`);
  }
}

function readListeners(
  variables: Variables,
): Pick<Settings, 'port' | 'host' | 'internalPort' | 'internalHost' | 'publicUrl'> {
  const port = variables.value('PORT', PORT) ?? 3000;
  const host = variables.text('HOST') ?? '127.0.0.1';
  const internalPort = variables.value('INTERNAL_PORT', PORT);
  if (internalPort === port) variables.fault('INTERNAL_PORT', 'must differ from PORT.');
  const publicUrl = variables.value('PUBLIC_URL', parse.baseUrl([], 'unless its host is localhost'));
  return {
    port,
    host,
    internalPort,
    internalHost: variables.text('INTERNAL_HOST') ?? host,
    publicUrl: publicUrl ?? new URL(`http://localhost:${port}`).origin,
  };
}

function readDatabaseUrl(variables: Variables): string | undefined {
  const text = variables.secret('DATABASE_URL', databaseUrl);
  const password = variables.secret('DATABASE_PASSWORD', String);
  if (text === undefined || password === undefined) return text;
  const url = new URL(text);
  url.password = encodeURIComponent(password);
  return url.href;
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

function readProxy(variables: Variables): Settings['proxy'] {
  const inEitherCase = (name: string, parser: Parser<string>): string =>
    variables.value(name.toLowerCase(), parser) ?? variables.secret(name, parser) ?? '';
  return {
    httpProxy: inEitherCase('HTTP_PROXY', parse.proxyUrl),
    httpsProxy: inEitherCase('HTTPS_PROXY', parse.proxyUrl),
    noProxy: inEitherCase('NO_PROXY', String),
  };
}
