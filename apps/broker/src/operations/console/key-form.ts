import { NewApiKey } from '../../callers/api-keys/api-keys.dto.js';
import { FieldPerLimit } from '../../callers/permissions/limit-fields.js';
import {
  ALL_LIMITS,
  byLimit,
  type LimitName,
  type NamedLimit,
  type Scope,
  type WrittenLimits,
} from '../../callers/permissions/permissions.js';
import { IDENTIFIER, ListField, matches, TextField } from '../../server/http/fields.js';
import { FormInput, validated } from '../../server/http/input.pipe.js';
import { Problem } from '../../server/http/problem.js';
import { AS_TYPED, inUtc } from './forms.js';

const OPTIONAL = { optional: true };

export const FORM_SCOPES: Record<Scope, string> = {
  proxy: 'Call APIs as a user, without seeing a token',
  'proxy:secrets': 'Also list, save and delete secrets at OSC',
  'proxy:apps': 'Also change apps and pages at OSC, whose code may be given a PAT',
  mcp: "Use the MCP gateway's tools",
  'tokens:read': "Be given users' own tokens",
  'service-tokens:read': 'Be given tokens for OSC services',
  'connections:read': 'List connections',
  'connections:link': 'Connect and disconnect users',
  'connections:write': 'That, and import grants and erase users',
  'access:manage': 'Make page links, stops and approvals for a user',
  'activity:read': 'Read what was done as a user',
  'metrics:read': 'Scrape the metrics',
  admin: 'Read the logs, and make any key or webhook',
};

const HINTS = { list: ', with commas between', lines: ', one per line', text: '', integer: '' };

/** The limits as the form asks for them and the tables show them: those that take several lines come last. */
export const FORM_LIMITS = ALL_LIMITS.map((limit) => ({
  prompt: limit.label + HINTS[limit.input.type],
  ...limit,
})).sort((one, other) => Number(one.input.type === 'lines') - Number(other.input.type === 'lines'));

export const KEY_LABELS: Record<string, string> = Object.fromEntries([
  ['name', 'The name'],
  ['scopes', 'Scopes'],
  ['expiresAt', 'The expiry'],
  ...FORM_LIMITS.map(({ name, prompt }) => [name, prompt.replace(/,.*/, '')] as const),
]);

@FieldPerLimit(() => TextField(AS_TYPED, OPTIONAL))
export class KeyForm extends FormInput {
  @TextField(AS_TYPED, OPTIONAL) name?: string;
  @ListField(AS_TYPED, { ...OPTIONAL, fromForm: true }) scopes?: string[];
  @TextField(AS_TYPED, OPTIONAL) expiresAt?: string;
}

/** Only a blank field means no limit. A lone comma gives an empty list, which is refused. */
function limitIn({ label, input }: NamedLimit, text: string | undefined): unknown {
  if (text === undefined || text.trim() === '') return undefined;
  if (input.type === 'text' || input.type === 'integer') return text.trim();
  if (input.type === 'list') return text.split(/[\s,]+/).filter(Boolean);
  const rule = input.rule ?? IDENTIFIER;
  const lines = text.split('\n').map((line) => line.trim());
  const wrong = lines.findIndex((line) => line !== '' && !matches(rule, line));
  if (wrong < 0) return lines.filter(Boolean);
  throw new Problem(
    'invalid_request',
    `Line ${wrong + 1} of the ${label.toLowerCase()} must be ${rule.expected}.`,
  );
}

/** The API takes any provider's name, since a script may make the key before the provider is added. Here it is a typo. */
export function keyAskedBy(
  form: KeyForm & Partial<Record<LimitName, string>>,
  configured: string[],
): NewApiKey {
  const { name, scopes, expiresAt } = form;
  if (!scopes) throw new Problem('invalid_request', 'Choose at least one scope.');
  const asked: NewApiKey & WrittenLimits = validated(NewApiKey, {
    name: name?.trim(),
    scopes,
    ...byLimit((limit) => limitIn(limit, form[limit.name])),
    expiresAt: inUtc(expiresAt),
  });
  const unknown = asked.providers?.find((provider) => !configured.includes(provider));
  if (unknown === undefined) return asked;
  throw new Problem(
    'invalid_request',
    `No provider is named ${unknown}. This broker has ${configured.join(', ')}.`,
  );
}
