import { SetupError } from './setup-error.js';

const UP_TO_PASSWORD = /^postgres(?:ql)?:\/\/[^:/]*:/;
const FREE_TEXT_PARAMETER =
  /^(user|password|host|dbname|schema|options|(fallback_)?application_name|ssl\w+)=/;
/** A value with an `@` that is not followed by what looks like a server: a port or a database. */
const VALUE_WITHOUT_SERVER = /^\w{3,}=[^@]*@[^:/?]*$/;

const AROUND_HOSTS = /^(\w+:\/\/(?:[^/?#]*@)?)([^/?#@]*)([^?#]*)(?:\?([^#]*))?$/;
const HOST_AND_PORT = /^(\[[^\]]+\]|[^:]+)(?::(\d+))?$/;

/** libpq also takes several hosts, or none beside a `host` parameter. These are rewritten to its other notation. */
function parseUrl(text: string): URL | null {
  const [, start, hosts = '', path = '', query = ''] = AROUND_HOSTS.exec(text) ?? [];
  if (start?.endsWith('@') && hosts === '' && /(^|&)host=/.test(query))
    return URL.parse(`${start}localhost${path}?${query}`);
  const servers = hosts.split(',').map((entry) => HOST_AND_PORT.exec(entry));
  if (servers.length === 1 || !servers.every((server) => server !== null)) return URL.parse(text);
  const list = `host=${servers.map(([, host]) => host).join()}&port=${servers.map(([, , port]) => port ?? 5432).join()}`;
  return URL.parse(`${start}${servers[0]?.[0]}${path}?${list}${query && `&${query}`}`);
}

/** False when an `@` that should end the password has landed in the path, the query or the fragment. */
function readsAsWritten(url: URL | null): url is URL {
  if (!url || url.hash || url.pathname.includes('@')) return false;
  const parameters = url.search.slice(1).split('&');
  // No password holds `?sslmode=` by chance.
  const isQuery = parameters.some((parameter) => FREE_TEXT_PARAMETER.test(parameter));
  return parameters
    .filter((parameter) => parameter.includes('@'))
    .every((parameter) => url.pathname.length > 1 && (isQuery || VALUE_WITHOUT_SERVER.test(parameter)));
}

export function decodedOrLiteral(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The URL as it reads with each `@` that could end the password, the shortest password first. */
function readings(text: string): (URL | null)[] {
  const start = UP_TO_PASSWORD.exec(text)?.[0];
  if (start === undefined) return [];
  const rest = text.slice(start.length);
  return [...rest.matchAll(/@(?![^/?#]*@)/g)].map(({ index }) =>
    parseUrl(start + encodeURIComponent(decodedOrLiteral(rest.slice(0, index))) + rest.slice(index)),
  );
}

/** Accepts a password whose `@`, `#`, `/`, `?` or `%` was left unescaped. */
export function databaseUrl(text: string): string {
  if (!/^postgres(ql)?:\/\//.test(text)) throw new SetupError('must start with postgresql://.');
  const asWritten = parseUrl(text);
  if (readsAsWritten(asWritten) && asWritten.password === '') return asWritten.href;
  const url = readings(text).find(readsAsWritten);
  if (url) return url.href;
  throw new SetupError(
    'must look like postgresql://user:password@host:5432/database, with @ # / ? in the password percent-encoded.',
  );
}

export function withPassword(text: string, password: string): string {
  const url = new URL(text);
  const encoded = encodeURIComponent(password);
  url.password = encoded;
  // A URL without a host cannot hold one there. A parameter stays, since Compose sets a password of its own.
  if (url.password === '' && !url.searchParams.has('password'))
    url.search += `${url.search && '&'}password=${encoded}`;
  return url.href;
}
