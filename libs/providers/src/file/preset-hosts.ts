// Which of a preset's hosts an entry keeps, so that one installation's secret never goes to another.
import type { Complain } from './check-entry.js';
import { type Preset, PRESETS } from './presets.js';
import type { ProviderEntry } from './schema.js';

/** A URL with a `{param}` in its host is kept as written, since parsing would change or refuse it. */
export function originOf(url = ''): string | undefined {
  return /^https?:\/\/[^/?]*\{[^/?]*/.exec(url)?.[0] ?? URL.parse(url)?.origin;
}

export function isWithin(url: string, apiOrigins: string[]): boolean {
  const own = originOf(url) ?? '';
  return apiOrigins.some((allowed) => {
    const [scheme, suffix] = allowed.toLowerCase().split('*');
    return suffix === undefined ? originOf(allowed) === own : own.startsWith(scheme!) && own.endsWith(suffix);
  });
}

/** Coarse on purpose: vendors give teams and regions consent pages on hosts of their own. */
function siteOf(url = ''): string | undefined {
  return /^https?:\/\/([^/?:]+)/.exec(url)?.[1]?.toLowerCase().split('.').slice(-2).join('.');
}

/** The part of its preset that an entry inherits, with its domain and server filled in. */
export function presetFor(entry: ProviderEntry): Preset {
  if (entry.preset === undefined) return {};
  const template = PRESETS[entry.preset];
  const filled = JSON.stringify(template)
    .replaceAll('{domain}', entry.domain ?? template.domain ?? 'domain.invalid')
    .replaceAll('{server}', entry.server ? `/${entry.server}` : '');
  const preset = JSON.parse(filled) as Preset;
  if (entry.tokenEndpoint === undefined || originOf(entry.tokenEndpoint) === originOf(preset.tokenEndpoint))
    return preset;
  // Another installation of the product.
  return {
    ...preset,
    refreshEndpoint: undefined,
    deviceAuthorizationEndpoint: undefined,
    revocationEndpoint: undefined,
    verifyUrl: undefined,
    apiOrigins: undefined,
    gitOrigin: undefined,
  };
}

export function checkDomain(entry: ProviderEntry, complain: Complain): void {
  if (entry.preset === undefined || entry.domain !== undefined || entry.tokenEndpoint !== undefined) return;
  const template = PRESETS[entry.preset];
  if (template.domain === undefined) {
    if (JSON.stringify(template).includes('{domain}'))
      complain('domain', `is required by the preset ${entry.preset}.`);
    return;
  }
  const elsewhere = originOf(entry.authorizationEndpoint ?? entry.issuer);
  if (elsewhere && elsewhere !== originOf(presetFor(entry).tokenEndpoint))
    complain('domain', `is required for a host other than ${template.domain}.`);
}

/** An entry that moves only one of a preset's two endpoints is seldom meant so. */
export function warnIfHalfMoved(own: ProviderEntry, warn: Complain): void {
  const preset = own.preset ? PRESETS[own.preset] : {};
  if (!preset.tokenEndpoint || own.domain) return;
  const needsDomain = preset.tokenEndpoint.includes('{domain}');
  if (needsDomain && !preset.domain && own.tokenEndpoint && !own.authorizationEndpoint)
    warn('tokenEndpoint', 'is set without domain or authorizationEndpoint, so nobody can connect.');
  if (needsDomain || own.tokenEndpoint) return;
  const sites = [preset.authorizationEndpoint, preset.tokenEndpoint, preset.issuer].map(siteOf);
  for (const field of ['authorizationEndpoint', 'issuer'] as const) {
    if (own[field] && !sites.includes(siteOf(own[field])))
      warn(
        field,
        "names another site, but codes and the secret still go to the preset's: set tokenEndpoint too.",
      );
  }
}
