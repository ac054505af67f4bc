import { readClientKey } from '../client-key.js';
import { ENDPOINT_NAMES, type Endpoints, type ProviderDefinition, PROVIDER_DEFAULTS } from '../definition.js';
import { checkEntry, checkKeyEntry, type Complain } from './check-entry.js';
import { checkDomain, isWithin, originOf, presetFor } from './preset-hosts.js';
import type { Preset } from './presets.js';
import type { ProviderEntry } from './schema.js';

/** The entry over its preset. Maps are merged, and a preset's param that nothing uses any more is dropped. */
function merge(preset: Preset, own: ProviderEntry): Preset {
  const entry = {
    ...preset,
    ...own,
    // An entry that says where its tokens may go has said all of it.
    gitOrigin: own.gitOrigin ?? (own.apiOrigins ? undefined : preset.gitOrigin),
    authorizeParams: { ...preset.authorizeParams, ...own.authorizeParams },
    tokenParams: { ...preset.tokenParams, ...own.tokenParams },
    apiHeaders: { ...preset.apiHeaders, ...own.apiHeaders },
  };
  const written = JSON.stringify({ ...entry, verifyUrl: own.verifyUrl });
  const params = Object.entries({ ...preset.params, ...own.params })
    .filter(([name]) => own.params?.[name] ?? written.includes(`{${name}}`))
    .map(([name, rule]) => [name, { ...preset.params?.[name], ...rule }] as const);
  // Lets a preset name the client where the vendor wants it.
  const apiHeaders = Object.entries(entry.apiHeaders).map(
    ([name, value]) => [name, value.replace('{clientId}', () => entry.clientId ?? '')] as const,
  );
  return { ...entry, params: Object.fromEntries(params), apiHeaders: Object.fromEntries(apiHeaders) };
}

/** Token replies name bare origins, so paths are kept apart. An origin that is also listed whole needs none. */
function splitPaths(places: string[]): Pick<ProviderDefinition, 'apiOrigins' | 'apiPrefixes'> {
  const bare = (place: string): string => place.split('/', 3).join('/');
  return {
    apiOrigins: [...new Set(places.map(bare))],
    apiPrefixes: places.filter((place) => !places.includes(bare(place))),
  };
}

export function toDefinition(
  name: string,
  own: ProviderEntry,
  httpHosts: readonly string[],
  complain: Complain,
): ProviderDefinition {
  if (own.auth === 'apiKey') checkKeyEntry(own, complain);
  else checkDomain(own, complain);
  const merged = merge(presetFor(own), own);
  checkEntry(name, merged, httpHosts, complain);
  const entry = { ...PROVIDER_DEFAULTS, ...merged };

  const clientKey =
    entry.clientKey && readClientKey(entry.clientKey, entry.clientKeyId, entry.clientKeyAudience);
  if (entry.clientKey && !clientKey)
    complain(
      'clientKey',
      'must be an unencrypted RSA (2048 bits or more), EC or Ed25519 private key, in PEM or as a JWK.',
    );
  if (clientKey && own.clientAuth && own.clientAuth !== 'private_key_jwt')
    complain('clientAuth', 'must be private_key_jwt where there is a clientKey.');

  const endpoints: Endpoints = {};
  for (const field of ENDPOINT_NAMES) {
    if (entry[field])
      endpoints[field] = entry[field].replace('{clientId}', encodeURIComponent(entry.clientId ?? ''));
  }
  const { tokenLifetimeSeconds = PROVIDER_DEFAULTS.defaultLifetimeSeconds } = entry;
  const home = originOf(entry.resource ?? entry.issuer ?? entry.tokenEndpoint);
  const origins = entry.apiOrigins ?? (home ? [home] : []);
  const { apiOrigins, apiPrefixes } = splitPaths(origins.filter((each) => typeof each === 'string'));
  // A preset's address lapses where the entry has other origins.
  const verifyUrl = entry.verifyUrl && isWithin(entry.verifyUrl, apiOrigins) ? entry.verifyUrl : undefined;
  if (own.verifyUrl && !verifyUrl)
    complain('verifyUrl', 'must be within apiOrigins, since it is sent tokens.');
  return {
    ...entry,
    name,
    endpoints,
    revokeOnDisconnect: entry.revokeOnDisconnect && entry.auth !== 'apiKey',
    clientKey: clientKey || undefined,
    displayName: entry.displayName ?? name,
    defaultLifetimeSeconds: tokenLifetimeSeconds === 'never' ? null : tokenLifetimeSeconds,
    apiOrigins,
    apiPrefixes,
    verifyUrl,
    originFields: origins
      .filter((each) => typeof each !== 'string')
      .map(({ field, suffix }) => ({ field, suffix: suffix.replace(/^\./, '').toLowerCase() })),
  };
}
