import type { JWK } from 'jose';
import { isSafeTransport, readTextFile, type Settings } from '#config';
import { Http, printable } from '#providers';
import { parseJson } from '../../server/http/json.js';
import type { KeySource } from './caller-entry.js';

const MAX_KEYS = 100;

export type FetchSettings = Pick<Settings, 'outboundProxy' | 'providerTimeoutMs' | 'allowHttpHosts'>;
type Get = (url: string) => Promise<Record<string, unknown>>;

function objectIn(text: string): Record<string, unknown> | undefined {
  const value = parseJson(text);
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>) : undefined;
}

async function discover(issuer: string, get: Get, { allowHttpHosts }: FetchSettings): Promise<string> {
  const metadata = await get(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
  if (metadata.issuer !== issuer) {
    const named = printable(String(metadata.issuer), 200);
    throw new Error(
      `Discovery names the issuer ${named}. Write issuer exactly as the tokens' iss is, or give jwksUri.`,
    );
  }
  const url = typeof metadata.jwks_uri === 'string' ? URL.parse(metadata.jwks_uri) : null;
  // A plain hop would let anyone on the way sign tokens.
  const safe =
    url && isSafeTransport(url, allowHttpHosts) && (url.protocol === 'https:' || issuer.startsWith('http:'));
  if (!safe) throw new Error('Discovery names no jwks_uri that is https. Give jwksUri.');
  return url.href;
}

/** Throws a sentence for the operator. Both files are read anew each time, since they rotate. */
export async function fetchKeys(source: KeySource, settings: FetchSettings): Promise<JWK[]> {
  const { issuer, jwksUri, caFile, bearerFile } = source;
  const headers: Record<string, string> = { accept: 'application/json, application/jwk-set+json' };
  if (bearerFile) headers.authorization = `Bearer ${readTextFile(bearerFile).trim()}`;
  const http = new Http(settings, caFile && readTextFile(caFile));
  const get: Get = async (url) => {
    const { source: from, status, text } = await http.send(url, { method: 'GET', headers });
    if (status === 401 || status === 403)
      throw new Error(`${from} answered ${status}. Give a bearerFile whose token may read it.`);
    const value = status === 200 ? objectIn(text) : undefined;
    if (!value)
      throw new Error(`${from} answered ${status}, without the JSON expected. Check issuer and jwksUri.`);
    return value;
  };
  try {
    const { keys } = await get(jwksUri ?? (await discover(issuer, get, settings)));
    if (!Array.isArray(keys) || keys.length > MAX_KEYS)
      throw new Error(`The issuer's reply is not a JWK set of at most ${MAX_KEYS} keys. Check jwksUri.`);
    return (keys as (JWK | null)[]).filter((key): key is JWK =>
      ['RSA', 'EC', 'OKP'].includes(key?.kty ?? ''),
    );
  } finally {
    await http.close();
  }
}
