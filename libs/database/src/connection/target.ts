import type pg from 'pg';
import { databaseUrl, decodedOrLiteral, SetupError } from '#config';
import { splitOptions } from './search-path.js';

export type Parameters = Partial<Record<string, string>>;

export interface Server {
  /** The name that its certificate has to bear, or the folder of its socket. */
  host: string;
  /** Where to connect, which is `host` unless the URL has `hostaddr`. */
  address: string;
  port: number;
}

/** What a database URL says. */
export interface Target {
  servers: Server[];
  login: pg.ClientConfig;
  parameters: Parameters;
  schema?: string;
  searchPath?: string[];
  connectTimeoutMs?: number;
  warnings: string[];
}

const MAX_CONNECT_TIMEOUT_SECONDS = 60;
const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'];
const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'];
const CHOICES: Record<string, string[]> = {
  channel_binding: ['disable', 'prefer', 'require'],
  gssencmode: ['disable', 'prefer'],
  sslnegotiation: ['postgres', 'direct'],
  ssl_min_protocol_version: TLS_VERSIONS,
  ssl_max_protocol_version: TLS_VERSIONS,
  target_session_attrs: ['any', 'read-write', 'primary', 'prefer-standby'],
};
const KNOWN = new Set([
  ...Object.keys(CHOICES),
  ...['host', 'hostaddr', 'port', 'user', 'password', 'dbname', 'schema', 'options', 'connect_timeout'],
  ...['ssl', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'sslpassword', 'sslcrl', 'uselibpqcompat'],
  ...['require_auth', 'application_name', 'fallback_application_name', 'query_timeout'],
  ...['statement_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout'],
  // Prisma's word for a pooler, which the broker notices by itself.
  'pgbouncer',
]);

function serversOf(url: URL, { host, hostaddr, port }: Parameters): Server[] {
  const addresses = hostaddr?.split(',') ?? [];
  const hosts = (host ?? (decodedOrLiteral(url.hostname) || hostaddr || process.env.PGHOST || '')).split(',');
  const ports = (port ?? (url.port || process.env.PGPORT || '')).split(',');
  if ((ports.length > 1 && ports.length !== hosts.length) || (hostaddr && addresses.length !== hosts.length))
    throw new SetupError('The hosts and ports in DATABASE_URL do not pair up: give each host its own.');
  return hosts.map((written, index) => {
    const name = written.replace(/^\[(.*)\]$/, '$1') || 'localhost';
    const number = Number(ports[ports.length > 1 ? index : 0] || 5432);
    if (!Number.isInteger(number) || number < 1 || number > 65535)
      throw new SetupError('A port in DATABASE_URL is not valid: write a number from 1 to 65535.');
    return { host: name, address: addresses[index] || name, port: number };
  });
}

/** What earlier releases let pass is a warning, unless ignoring it would break a promise that the URL makes. */
function check(parameters: Parameters, database: string): string[] {
  for (const [name, choices] of Object.entries(CHOICES)) {
    const value = parameters[name];
    if (value === undefined || choices.includes(value)) continue;
    throw new SetupError(
      `The broker cannot work with this ${name} in DATABASE_URL: leave it out, or use one of ${choices.join(', ')}.`,
    );
  }
  // Part of an unescaped password can end up among the names.
  const warnings = Object.keys(parameters)
    .filter((name) => !KNOWN.has(name))
    .map((name) => (/^[\w.-]{1,40}$/.test(name) ? `The parameter ${name}` : 'A parameter'))
    .map((subject) => `${subject} in DATABASE_URL has no effect: correct its name, or remove it.`);
  const { sslmode, dbname, connect_timeout: timeout } = parameters;
  if (sslmode && !SSL_MODES.includes(sslmode))
    warnings.push(
      `An unknown sslmode in DATABASE_URL counts as verify-full: use one of ${SSL_MODES.join(', ')}.`,
    );
  if (dbname && database && dbname !== database)
    warnings.push('DATABASE_URL names two databases, and the one in its path counts: remove dbname.');
  if (timeout && Number.isNaN(Number(timeout)))
    warnings.push('The connect_timeout in DATABASE_URL has no effect: write a number of seconds.');
  return warnings;
}

export function parseTarget(text: string): Target {
  const url = new URL(databaseUrl(text));
  const parameters: Parameters = Object.fromEntries(
    [...url.searchParams].filter(([, value]) => value !== ''),
  );
  for (const name of ['ssl_min_protocol_version', 'ssl_max_protocol_version'])
    if (parameters[name]) parameters[name] = parameters[name].replace(/^tlsv/i, 'TLSv');
  const database = decodedOrLiteral(url.pathname.slice(1));
  const { searchPath, rest } = splitOptions(parameters.options ?? process.env.PGOPTIONS ?? '');
  const seconds = Math.min(Number(parameters.connect_timeout), MAX_CONNECT_TIMEOUT_SECONDS);
  const milliseconds = (name: string): number | undefined =>
    Number.parseInt(parameters[name] ?? '') || undefined;
  return {
    servers: serversOf(url, parameters),
    login: {
      user: parameters.user ?? decodedOrLiteral(url.username),
      password: parameters.password ?? decodedOrLiteral(url.password),
      database: database || parameters.dbname,
      options: rest,
      application_name: parameters.application_name ?? 'osc-auth-broker',
      statement_timeout: milliseconds('statement_timeout'),
      lock_timeout: milliseconds('lock_timeout'),
      idle_in_transaction_session_timeout: milliseconds('idle_in_transaction_session_timeout'),
    },
    parameters,
    schema: parameters.schema,
    searchPath,
    connectTimeoutMs: seconds > 0 ? seconds * 1000 : undefined,
    warnings: check(parameters, database),
  };
}

export function addressOf({ servers }: Target): string {
  return servers.map(({ host, port }) => `${host.includes(':') ? `[${host}]` : host}:${port}`).join(', ');
}
