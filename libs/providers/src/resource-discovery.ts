import { isLoopback, isSafeTransport } from '#config';
import {
  firstDocument,
  invalidMetadata,
  type ServerMetadata,
  stringList,
  wellKnownUrl,
} from './discovery.js';
import { orProviderError, ProviderError } from './failure.js';
import type { Http } from './http.js';
import { sameIssuer } from './issuer.js';
import { printable } from './quote.js';
import { type Fields, textField } from './reply.js';
import { challengeOf } from './resource-challenge.js';

export interface IssuerPins {
  /** Remembers the issuer if the resource has none yet, and returns the one that it has. */
  pin(resource: string, issuer: string): Promise<string>;
}

export interface ProviderContext {
  http: Http;
  httpHosts: readonly string[];
  pins: IssuerPins;
}

/** What a grant keeps must be such that Postgres takes it, or the grant would be lost with it. */
const STORABLE = /^[!-~]{1,2048}$/;

type ResourceMetadata = ServerMetadata & { issuer: string };

function isSafe(text: string | undefined, httpHosts: readonly string[]): text is string {
  const url = URL.parse(text ?? '');
  return url !== null && isSafeTransport(url, httpHosts);
}

/** RFC 9728 §3.3, allowing as MCP's SDK does that a document speaks for all that lies under its path. */
function covers(named: string, resource: string): boolean {
  const [outer, inner] = [URL.parse(named), new URL(resource)];
  const folder = ({ pathname }: URL): string => pathname.replace(/\/?$/, '/');
  return outer?.origin === inner.origin && folder(inner).startsWith(folder(outer));
}

async function readDocument(
  document: Fields,
  resource: string,
  { httpHosts, pins }: ProviderContext,
): Promise<ResourceMetadata> {
  const named = textField(document, 'resource') ?? 'nothing';
  if (!STORABLE.test(named) || !covers(named, resource)) {
    throw invalidMetadata(`The metadata of ${resource} describes ${printable(named, 200)} instead.`);
  }
  const issuers = (stringList(document, 'authorization_servers') ?? []).filter((each) =>
    isSafe(each, httpHosts),
  );
  if (issuers[0] === undefined) {
    throw invalidMetadata(`The metadata of ${resource} names no authorization server that uses HTTPS.`);
  }
  // A resource that could name a new server at will could have every refresh token sent to itself.
  const pinned = await pins.pin(resource, issuers[0]);
  const issuer = issuers.find((each) => sameIssuer(each, pinned));
  if (issuer === undefined) {
    throw invalidMetadata(
      `${resource} no longer names ${pinned} as its issuer. To accept another, set issuer in PROVIDERS_FILE.`,
    );
  }
  const resourceScopes = stringList(document, 'scopes_supported')?.filter((scope) => STORABLE.test(scope));
  return { issuer, resource: named, resourceScopes };
}

/** Which authorization server guards a resource, and what to ask it for (RFC 9728). */
export async function discoverResource(
  resource: string,
  context: ProviderContext,
): Promise<ResourceMetadata> {
  const { http, httpHosts } = context;
  const { metadataUrl, scopes: challengeScopes } = await challengeOf(http, resource);
  const readFirstOf = async (urls: string[]): Promise<ResourceMetadata> => {
    const document = await firstDocument(http, urls, 'authorization_servers');
    return { ...(await readDocument(document, resource, context)), challengeScopes };
  };
  const wellKnown = [resource, new URL(resource).origin].map((base) =>
    wellKnownUrl(base, 'oauth-protected-resource'),
  );
  const onThisMachine = (url: string): boolean => isLoopback(new URL(url).hostname);
  if (!isSafe(metadataUrl, httpHosts) || (onThisMachine(metadataUrl) && !onThisMachine(resource)))
    return readFirstOf(wellKnown);
  const named = await orProviderError(readFirstOf([metadataUrl]));
  // The pinned issuer may be the one that the well-known document names.
  return named instanceof ProviderError ? readFirstOf(wellKnown).catch(() => Promise.reject(named)) : named;
}
