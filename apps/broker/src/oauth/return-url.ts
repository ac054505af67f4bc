import { plainWebUrl, type Settings } from '#config';
import { Problem } from '../server/http/problem.js';
import { basePathOf } from '../server/http/server-options.js';

const MAX_LENGTH = 2048;
const OWN_PAGES = /^\/($|(auth|console|docs)(\/|$))/;

/** The URL to send a browser back to, or undefined if it leads anywhere but the broker or an allowed origin. */
export function resolveReturnUrl(
  text: string,
  { publicUrl, allowedReturnOrigins }: Pick<Settings, 'publicUrl' | 'allowedReturnOrigins'>,
): string | undefined {
  const home = `${publicUrl}/`;
  if (text === '/') return home;
  // Browsers drop or reinterpret these, so such a URL may not lead where it seems to.
  if (text.length > MAX_LENGTH || /^[^?#]*\\|\p{Cc}|^\s/u.test(text)) return undefined;
  const url = plainWebUrl(text, home);
  if (!url) return undefined;
  return url.origin === new URL(home).origin || allowedReturnOrigins.includes(url.origin)
    ? url.href
    : undefined;
}

export function isHome(url: string, { publicUrl }: Pick<Settings, 'publicUrl'>): boolean {
  const { origin, pathname } = new URL(url);
  return [publicUrl, `${publicUrl}/`].includes(origin + pathname);
}

/** A path is on the broker's origin. Behind a proxy an application may share that, but otherwise it is a 404. */
function leadsNowhere(text: string, url: string, settings: Settings): boolean {
  const { publicUrl, trustProxy } = settings;
  const { protocol, origin, port } = new URL(publicUrl);
  // A path in PUBLIC_URL suggests a proxy, unless browsers reach the broker's own port.
  const direct = origin === publicUrl || Number(port) === settings.port;
  const ownsOrigin = protocol === 'http:' && !trustProxy && direct;
  const isPath = !URL.canParse(text) && new URL(url).origin === origin;
  const { pathname } = new URL(url);
  const base = basePathOf(settings);
  const page = `${pathname}/`.startsWith(`${base}/`) ? pathname.slice(base.length) || '/' : pathname;
  return ownsOrigin && isPath && !OWN_PAGES.test(page);
}

export function requireReturnUrl(text: string, field: string, settings: Settings): string {
  const url = resolveReturnUrl(text, settings);
  if (url && !leadsNowhere(text, url, settings)) return url;
  const origin = URL.parse(text)?.origin ?? '';
  // Anyone can write `return_to`, so the broker's own page does not repeat it.
  const named = field === 'returnTo' && origin.startsWith('http');
  const detail = url
    ? `${field} is a path, so it leads to the broker, which has no such page. Give your application's whole URL.`
    : `${field} must lead to the broker or to one of ALLOWED_RETURN_ORIGINS.${named ? ` Its origin is ${origin}.` : ''}`;
  throw new Problem('invalid_request', detail);
}

/** Sets each parameter of the outcome, or removes an earlier one. The rest of the query keeps its exact spelling. */
export function withOutcome(returnUrl: string, outcome: Record<string, string | undefined>): string {
  const url = new URL(returnUrl);
  const kept = url.search
    .slice(1)
    .split('&')
    .filter(
      (pair) => pair !== '' && !Object.keys(outcome).some((name) => new URLSearchParams(pair).has(name)),
    );
  const added = Object.entries(outcome).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  const query = [...kept, ...added].join('&');
  url.search = query && `?${query}`;
  return url.href;
}
