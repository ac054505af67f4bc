// A caller follows a reply's addresses with the headers of its own request, which hold its key for the broker.
import type { FastifyRequest } from 'fastify';
import type { Settings } from '#config';
import { Problem } from '../../server/http/problem.js';
import type { ProxyCall } from '../proxy-call.js';
import type { HeaderRewrite } from '../transport/headers.js';

/** RFC 8288: a target, or a quoted parameter in which a `<` starts none. */
const LINK_PART = /<([^>]*)>|"(?:[^"\\]|\\.)*"/g;

function resolve(reference: string, { route, target }: ProxyCall): URL | null {
  const ascii = reference.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  return URL.parse(ascii, route.origin + target.path + target.query);
}

/** A caller would resolve a relative `Location` against the broker. */
export function absoluteLocation(call: ProxyCall): HeaderRewrite {
  return (name, value) =>
    name !== 'location' || /^https?:\/\//i.test(value) ? value : resolve(value, call)?.href;
}

/** Makes addresses at the provider's hosts lead back through the proxy, whose address up to the host is `base`. */
export function linksThroughProxy(call: ProxyCall, base: string): HeaderRewrite {
  const rewrite = (reference: string): string | undefined => {
    const url = resolve(reference, call);
    if (url && /^https?:$/.test(url.protocol) && call.route.servesHost(url.host))
      return base + url.host + url.pathname + url.search + url.hash;
    return /^[a-z][\w+.-]*:\/\//i.test(reference) ? reference : url?.href;
  };
  return (name, value) => {
    if (name === 'location') return rewrite(value);
    if (name !== 'link') return value;
    return value.replace(LINK_PART, (part, target?: string) =>
      target === undefined ? part : `<${rewrite(target) ?? ''}>`,
    );
  };
}

/** The proxy's address as the caller used it, if it asks for links that lead there. */
export function requestedBase(request: FastifyRequest, { publicUrl }: Settings): string | undefined {
  const wanted = request.headers['broker-links'];
  if (wanted === undefined) return undefined;
  if (String(wanted).toLowerCase() !== 'proxy')
    throw new Problem('invalid_request', 'Broker-Links must be proxy, if it is given.');
  const used = URL.parse(`${request.protocol}://${request.host}`);
  if (!used) throw new Problem('invalid_request', 'Broker-Links needs a Host header that names the broker.');
  const path = request.url.replace(/host\/path$/, '');
  // What stands in front of the broker may have ended TLS, and taken PUBLIC_URL's path off.
  if (used.host === new URL(publicUrl).host) return publicUrl + path;
  return used.origin + request.originalUrl.slice(0, request.originalUrl.indexOf(path)) + path;
}
