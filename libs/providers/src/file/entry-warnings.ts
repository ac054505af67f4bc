// What an entry may hold, though it has no effect or not the one that it seems to have.
import type { Complain } from './check-entry.js';
import { warnIfHalfMoved, presetFor } from './preset-hosts.js';
import { PRESETS } from './presets.js';
import type { ProviderEntry } from './schema.js';

/** Left out, each of these changes who the client is or where its tokens may go. */
const WEIGHTY = ['clientId', 'clientSecret', 'clientKey', 'apiOrigins'];

/** `nulls` names the fields that were written as null, and so left out. */
export function warnAboutEntry(own: ProviderEntry, nulls: string[], warn: Complain): void {
  const preset = own.preset ? PRESETS[own.preset] : {};
  const entry = { ...preset, ...own };
  const unless = (field: keyof ProviderEntry, counts: unknown, reason: string): void => {
    if (own[field] !== undefined && !counts) warn(field, `has no effect ${reason}.`);
  };
  for (const field of ['domain', 'server'] as const)
    unless(field, JSON.stringify(preset).includes(`{${field}}`), 'without a preset that uses it');
  for (const field of ['clientKeyId', 'clientKeyAudience'] as const)
    unless(field, entry.clientKey, 'without clientKey');
  unless('clientSecret', entry.clientAuth !== 'none', 'with clientAuth: none');
  unless('registrationEndpoint', entry.clientId === undefined, 'beside a clientId');
  for (const field of ['scopes', 'requiredScopes'] as const) {
    if (entry.scopeSeparator !== ',' && own[field]?.some((scope) => scope.includes(',')))
      warn(field, 'has a comma inside one scope: make each an entry of the list, or set scopeSeparator.');
  }
  warnIfHalfMoved(own, warn);
  const inherited: Record<string, unknown> = presetFor(own);
  for (const field of nulls) {
    if (inherited[field] !== undefined) warn(field, "is empty or null, so the preset's value applies.");
    else if (WEIGHTY.includes(field)) warn(field, 'is empty or null, so it counts as left out.');
  }
}
