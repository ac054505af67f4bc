// Where the proxy may take a provider's token: its `apiOrigins`, less the routes that take or yield credentials.
import { LRUCache } from 'lru-cache';
import { ENDPOINT_NAMES, type Endpoints, type ProviderDefinition } from '#providers';
import { mayClimb, routeOf, routesOf } from '../../callers/path-readings.js';
import { HostPattern } from '../../callers/proxy-rules.js';
import { Problem } from '../../server/http/problem.js';
import type { ApiPlaces } from '../connections/api-places.js';

const MAX_ORIGINS_KEPT = 10_000;
/** What may follow a refused route: a format such as `.json`, and for the first also a deeper path. */
const OR_BELOW = '(?:$|[/.])';
const ALONE = '(?:$|\\.)';
const GIT_ROUTE = /^(\/[\w.-]+)+\/(info\/refs\?service=)?git-(upload|receive)-pack$/;

/** The host in lower case, and the path without its query, still encoded. */
interface Address {
  host: string;
  path: string;
  /** With its `?`. */
  query?: string;
}

type Places = Pick<ApiPlaces, 'origins'> & { provider: Pick<ApiPlaces['provider'], 'name' | 'definition'> };

interface Origin {
  scheme?: string;
  host?: HostPattern;
}

interface RefusedRoutes {
  definition: ProviderDefinition;
  /** At the hosts that OAuth endpoints are on. */
  byHost: Map<string, RegExp>;
  elsewhere: RegExp;
}

const parsedOrigins = new LRUCache<string, Origin>({ max: MAX_ORIGINS_KEPT, memoMethod: parseOrigin });
const refusedRoutes = new WeakMap<Endpoints, RefusedRoutes>();

function parseOrigin(origin: string): Origin {
  const url = URL.parse(origin);
  return url ? { scheme: url.protocol, host: new HostPattern(url.host) } : {};
}

function literal(route: string): string {
  return route.replace(/[^\w/]/g, '\\$&');
}

function anyOf(patterns: string[]): RegExp {
  return new RegExp(patterns.length > 0 ? `^(?:${patterns.join('|')})` : '(?!)');
}

/** How an endpoint's route is refused at the provider's other hosts, which may be regional twins of its own. */
function atOtherHosts(route: string, { originFields, preset }: ProviderDefinition): string[] {
  // A host that a reply names, such as a Salesforce instance, serves the same endpoints under its own name.
  if (originFields.length > 0) return [literal(route) + OR_BELOW];
  // An unknown API may have a /register of its own, and Atlassian's has routes below /oauth/token.
  return preset !== undefined || /oauth|openid/.test(route) ? [literal(route) + ALONE] : [];
}

function compile(definition: ProviderDefinition, endpoints: Endpoints): RefusedRoutes {
  const known = ENDPOINT_NAMES.flatMap((name) => URL.parse(endpoints[name] ?? '') ?? []).map((url) => ({
    host: url.host,
    route: routeOf(url.pathname),
  }));
  const everywhere = [
    ...definition.refusedPaths.map((path) => literal(routeOf(path)).replaceAll('\\*', '[^/]+') + OR_BELOW),
    ...known.flatMap(({ route }) => atOtherHosts(route, definition)),
  ];
  const at = (host: string): string[] =>
    known.filter((each) => each.host === host).map(({ route }) => literal(route) + OR_BELOW);
  const byHost = new Map(known.map(({ host }) => [host, anyOf([...everywhere, ...at(host)])]));
  return { definition, byHost, elsewhere: anyOf(everywhere) };
}

function isRefused({ host, path }: Address, definition: ProviderDefinition, endpoints: Endpoints): boolean {
  let refused = refusedRoutes.get(endpoints);
  if (refused?.definition !== definition)
    refusedRoutes.set(endpoints, (refused = compile(definition, endpoints)));
  const pattern = refused.byHost.get(host) ?? refused.elsewhere;
  return routesOf(path).some((route) => pattern.test(route));
}

/** Compared byte for byte, so another spelling of an allowed path is not allowed. */
function isOpenAt(origin: string, path: string, { apiPrefixes }: ProviderDefinition): boolean {
  const prefixes = apiPrefixes.filter((prefix) => prefix.startsWith(`${origin}/`));
  if (prefixes.length === 0) return true;
  return prefixes.some((prefix) => `${origin}${path}/`.startsWith(`${prefix}/`)) && !mayClimb(path);
}

/** Git's smart HTTP: the list of references, a fetch and a push. */
export function isGitRoute({ path, query = '' }: Address): boolean {
  return GIT_ROUTE.test(path + query) && !mayClimb(path);
}

/** `scheme//host` for a call that may be made with the connection's token. Throws `destination_refused` otherwise. */
export function originFor(target: Address, { provider, origins }: Places, endpoints: Endpoints): string {
  const { definition, name } = provider;
  const isAtHost = (origin: string): boolean =>
    parsedOrigins.memo(origin).host?.matches(target.host) ?? false;
  const { gitOrigin } = definition;
  const atHost = origins.filter(isAtHost);
  if (gitOrigin && isAtHost(gitOrigin)) {
    if (isGitRoute(target) && !isRefused(target, definition, endpoints)) return gitOrigin;
    if (atHost.length === 0)
      throw new Problem('destination_refused', `At this host of ${name}, only git's own routes are relayed.`);
  }
  if (atHost.length === 0)
    throw new Problem(
      'destination_refused',
      `The host is not among this connection's apiOrigins at ${name}.`,
    );
  if (isRefused(target, definition, endpoints))
    throw new Problem('destination_refused', "The provider's own OAuth endpoints are not relayed.");
  const open = atHost.find((origin) => isOpenAt(origin, target.path, definition));
  if (open === undefined)
    throw new Problem(
      'destination_refused',
      `The path is not among those that apiOrigins allows at this host of ${name}.`,
    );
  return `${parsedOrigins.memo(open).scheme}//${target.host}`;
}
