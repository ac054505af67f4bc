import { isSafeTransport } from '#config';
import { ENDPOINT_NAMES, type Endpoints, type ProviderDefinition, STANDARD_HABITS } from '../definition.js';
import { OSC } from '../osc.js';
import { type Preset, PRESETS } from './presets.js';
import type { ProviderEntry } from './schema.js';

/** Takes a field's name, or '' for the provider as a whole, and the rest of the sentence. */
export type Complain = (field: string, message: string) => void;

const originOf = (url?: string): string | undefined => URL.parse(url ?? '')?.origin;

function presetFor(entry: ProviderEntry, complain: Complain): Preset {
  if (entry.preset === undefined) return {};
  const template = JSON.stringify(PRESETS[entry.preset]);
  if (template.includes('{domain}') && entry.domain === undefined && entry.tokenEndpoint === undefined) {
    complain('domain', `is required by the preset ${entry.preset}.`);
  }
  const filled = template
    .replaceAll('{domain}', entry.domain ?? 'domain.invalid')
    .replaceAll('{server}', entry.server ? `/${entry.server}` : '');
  const preset = JSON.parse(filled) as Preset;
  if (entry.tokenEndpoint === undefined || originOf(entry.tokenEndpoint) === originOf(preset.tokenEndpoint))
    return preset;
  // Another installation of the product: its tokens and secret must not go to the preset's hosts.
  return {
    ...preset,
    deviceAuthorizationEndpoint: undefined,
    revocationEndpoint: undefined,
    apiOrigins: undefined,
  };
}

function check(name: string, entry: Preset, httpHosts: readonly string[], complain: Complain): void {
  if (name === OSC) complain('', 'is built in: configure it with the OSC_ settings, or choose another name.');
  if (!/^[a-z0-9][a-z0-9_-]{0,62}$/.test(name))
    complain('', 'needs a name of lower-case letters, digits, - and _.');
  const discovered = entry.tokenEndpoint === undefined;
  if (discovered && entry.issuer === undefined && entry.resource === undefined) {
    complain('', 'needs a preset, an issuer, a resource, or a tokenEndpoint.');
  }
  if (
    entry.clientId === undefined &&
    (entry.clientSecret !== undefined || (!discovered && !entry.registrationEndpoint))
  ) {
    complain('clientId', 'is required.');
  }
  for (const field of [...ENDPOINT_NAMES, 'issuer', 'resource'] as const) {
    const url = entry[field] === undefined ? undefined : URL.parse(entry[field]);
    if (url === null || (url && (!isSafeTransport(url, httpHosts) || url.username))) {
      complain(
        field,
        'must be an HTTPS URL without a user name, unless its host is loopback or in ALLOW_HTTP_HOSTS.',
      );
    }
  }
}

export function toDefinition(
  name: string,
  own: ProviderEntry,
  httpHosts: readonly string[],
  complain: Complain,
): ProviderDefinition {
  const preset = presetFor(own, complain);
  const entry = { ...STANDARD_HABITS, ...preset, ...own };
  check(name, { ...preset, ...own }, httpHosts, complain);

  const endpoints: Endpoints = {};
  for (const field of ENDPOINT_NAMES) {
    if (entry[field])
      endpoints[field] = entry[field].replace('{clientId}', encodeURIComponent(entry.clientId ?? ''));
  }
  const { tokenLifetimeSeconds = STANDARD_HABITS.defaultLifetimeSeconds } = entry;
  const home = originOf(entry.resource ?? entry.issuer ?? entry.tokenEndpoint);
  return {
    ...entry,
    name,
    endpoints,
    displayName: entry.displayName ?? name,
    authorizeParams: { ...preset.authorizeParams, ...own.authorizeParams },
    defaultLifetimeSeconds: tokenLifetimeSeconds === 'never' ? null : tokenLifetimeSeconds,
    apiOrigins: entry.apiOrigins ?? (home ? [home] : []),
  };
}
