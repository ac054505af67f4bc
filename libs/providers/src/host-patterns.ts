// A provider's hosts as far as its definition tells, before any connection is known.
import type { ProviderDefinition } from './definition.js';
import { PLACEHOLDER } from './params.js';

export interface HostTemplate {
  /** Matches `scheme://host`, in lower case and without a default port. */
  pattern: RegExp;
  secure: boolean;
  /** The host's name or address, or the domain that its varying part lies under. */
  name: string;
}

const literal = (text: string): string => text.replace(/[^\w]/g, '\\$&');

/** None for a host that lies under no fixed domain, since a CA for it could sign for any name. */
function templatesOf(origin: string, { params }: ProviderDefinition): HostTemplate[] {
  const written = origin.includes('{') ? origin : (URL.parse(origin)?.origin ?? origin);
  const source = written
    .split(/(\{\w+\}|\*)/)
    .map((part, index) =>
      index % 2
        ? `(?:${params[part.slice(1, -1)]?.pattern?.replace(/^\^|\$$/g, '') ?? '[\\w-]+'})`
        : literal(part),
    )
    .join('');
  const hostname = written.replace(/^https?:\/\/|:(\d|\{\w+\})+$/g, '');
  const name = hostname.replace(/^.*[*}][^.]*\.?/, '').replace(/^\[|\]$/g, '');
  if (/[*{]/.test(hostname) && !name.includes('.') && name !== 'localhost') return [];
  return [
    {
      pattern: new RegExp(`^${source}$`, 'i'),
      secure: written.startsWith('https:'),
      name: name.toLowerCase(),
    },
  ];
}

export function hostTemplates(definition: ProviderDefinition): HostTemplate[] {
  const { apiOrigins, gitOrigin = [], originFields, params } = definition;
  const byDefault = (origin: string): string =>
    origin.replace(PLACEHOLDER, (whole, name: string) => params[name]?.default ?? whole);
  const origins = new Set([...apiOrigins, ...apiOrigins.map(byDefault), gitOrigin].flat());
  return [
    ...[...origins].flatMap((origin) => templatesOf(origin, definition)),
    ...originFields.map(({ suffix }) => ({
      pattern: new RegExp(`^https?://([\\w-]+\\.)*${literal(suffix)}(:\\d+)?$`),
      secure: true,
      name: suffix,
    })),
  ];
}
