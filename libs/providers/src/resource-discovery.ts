import { isSafeTransport } from '#config';
import { firstDocument, invalidMetadata, sameIssuer, stringList, wellKnownUrl } from './discovery.js';
import type { Http } from './http.js';
import { type Fields, printable, textField } from './reply.js';

/** RFC 9728 §5.1: a resource may name its metadata in the challenge to a request without a token. */
async function advertisedUrl(http: Http, resource: string): Promise<URL | null> {
  const reply = await http.send(resource, { method: 'GET' });
  const named = /resource_metadata="([^"]+)"/.exec(String(reply.headers['www-authenticate']))?.[1];
  return URL.parse(named ?? '');
}

async function resourceDocument(http: Http, resource: string): Promise<Fields> {
  const { origin } = new URL(resource);
  const wellKnown = [resource, origin].map((base) => wellKnownUrl(base, 'oauth-protected-resource'));
  try {
    return await firstDocument(http, wellKnown, 'authorization_servers');
  } catch (error) {
    const url = await advertisedUrl(http, resource).catch(() => null);
    if (url?.origin !== origin) throw error;
    return firstDocument(http, [url.href], 'authorization_servers');
  }
}

/** Which authorization server guards a resource, and the scopes that the resource understands (RFC 9728). */
export async function discoverResource(
  http: Http,
  resource: string,
  httpHosts: readonly string[],
): Promise<{ issuer: string; resourceScopes?: string[] }> {
  const document = await resourceDocument(http, resource);
  // RFC 9728 §3.3, allowing that one document may speak for a whole origin, as MCP servers' do.
  const named = textField(document, 'resource') ?? 'nothing';
  if (!sameIssuer(named, resource) && !sameIssuer(named, new URL(resource).origin)) {
    throw invalidMetadata(`The metadata of ${resource} describes ${printable(named, 200)} instead.`);
  }
  const [issuer = ''] = stringList(document, 'authorization_servers') ?? [];
  const url = URL.parse(issuer);
  if (!url || !isSafeTransport(url, httpHosts)) {
    throw invalidMetadata(`The metadata of ${resource} names no authorization server that uses HTTPS.`);
  }
  return { issuer, resourceScopes: stringList(document, 'scopes_supported') };
}
