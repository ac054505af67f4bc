// A provider's hosts as far as its definition tells, before any connection is known.
import type { ProviderDefinition } from './definition.js';
import { PLACEHOLDER } from './params.js';

export interface HostTemplate {
  /** Matches `scheme://host`, in lower case and without a default port. */
  pattern: RegExp;
  secure: boolean;
  /** The host's name or address, or the domain that its varying part lies under. Undefined if all of it varies. */
  name?: string;
}

const literal = (text: string): string => text.replace(/[^\w]/g, '\\$&');

function templateOf(origin: string, { params }: ProviderDefinition): HostTemplate {
  const written = origin.includes('{') ? origin : (URL.parse(origin)?.origin ?? origin);
  const source = written
    .split(/(\{\w+\}|\*)/)
    .map((part, index) =>
      index % 2 ? `(?:${params[part.slice(1, -1)]?.pattern ?? '[\\w-]+'})` : literal(part),
    )
    .join('');
  const hostname = written.replace(/^https?:\/\/|:(\d|\{\w+\})+$/g, '');
  const name = hostname.replace(/^.*[*}][^.]*\.?/, '').replace(/^\[|\]$/g, '');
  // A param before a top-level domain alone would give away all of that.
  const isBounded = !/[*{]/.test(hostname) || name.includes('.') || name === 'localhost';
  return {
    pattern: new RegExp(`^${source}$`, 'i'),
    secure: written.startsWith('https:'),
    name: isBounded ? name.toLowerCase() : undefined,
  };
}

export function hostTemplates(definition: ProviderDefinition): HostTemplate[] {
  const { apiOrigins, gitOrigin = [], originFields, params } = definition;
  const byDefault = (origin: string): string =>
    origin.replace(PLACEHOLDER, (whole, name: string) => params[name]?.default ?? whole);
  const origins = new Set([...apiOrigins, ...apiOrigins.map(byDefault), gitOrigin].flat());
  return [
    ...[...origins].map((origin) => templateOf(origin, definition)),
    ...originFields.map(({ suffix }) => ({
      pattern: new RegExp(`^https?://([\\w-]+\\.)*${literal(suffix)}(:\\d+)?$`),
      secure: true,
      name: suffix,
    })),
  ];
}
