// Whether a rule of `needsApproval` covers a call. A rule that allows must match exactly; one that guards must
// match every call that some server could take for it.
import { isOneSegment, loosestReading, routeOf } from './path-readings.js';
import { type Destination, HostPattern, type ProxyRule, WEBSOCKET } from './proxy-rules.js';

/** Frameworks that let a query or a form name the method. The headers that do so are never sent on. */
const METHOD_OVERRIDE = /(^|[?&;])[ +]*([_.]method|\$httpmethod|x-(http-)?method(-override)?)=/i;
const OVERRIDING_PART = /(name\*?\s*=\s*("|[\w-]*'[\w-]*'|')?|content-id:\s*)([_.]|%5f|%2e)method/i;

export function overridesMethod(queryOrForm: string): boolean {
  return METHOD_OVERRIDE.test(loosestReading(queryOrForm) ?? '_method=');
}

/** A backslash may escape any character of a part's name. */
export function partOverridesMethod(multipart: string): boolean {
  return OVERRIDING_PART.test(multipart.replaceAll('\\', ''));
}

/** `*` for a call whose method is not certain. A server answers HEAD, and a WebSocket's handshake, as a GET. */
function mightMatchMethod(wanted: string, method: string): boolean {
  if (wanted === '*' || method === '*' || wanted === method) return true;
  return wanted === 'GET' && (method === 'HEAD' || method === WEBSOCKET);
}

/** OSC's platform answers under two names. */
function plainHost(host: string): string {
  return host.replace(/:0*(80|443)$/, '').replace(/\.prod-se\.osaas\.io$/, '.prod.osaas.io');
}

/** Final slashes are dropped. */
function withoutEnd(segments: readonly string[]): string[] {
  return segments.slice(1, segments.findLastIndex((segment) => segment !== '') + 1);
}

function mightMatchPath(rule: ProxyRule, path: string): boolean {
  const [wanted, given] = [withoutEnd(rule.segments), withoutEnd(path.split('/'))];
  for (const [index, segment] of given.entries()) {
    const pattern = wanted[index];
    if (pattern === undefined) return rule.open || !isOneSegment(segment);
    // Servers split these differently, so whatever follows may be anywhere in the route.
    if (!isOneSegment(segment) || (pattern !== '*' && !isOneSegment(pattern))) return true;
    // A format such as `.json` may follow.
    if (pattern !== '*' && !`${routeOf(segment)}.`.startsWith(`${routeOf(pattern)}.`)) return false;
  }
  return given.length === wanted.length;
}

export function mightMatch(rule: ProxyRule, { method, host, path }: Destination): boolean {
  return (
    mightMatchMethod(rule.method, method) &&
    [rule.host, new HostPattern(plainHost(rule.host.text))].some(
      (pattern) => pattern.matches(host) || pattern.matches(plainHost(host)),
    ) &&
    mightMatchPath(rule, path)
  );
}
