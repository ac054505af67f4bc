import { NewApiKey } from '../../callers/api-keys/api-keys.dto.js';
import { FieldPerLimit } from '../../callers/permissions/limit-fields.js';
import {
  ALL_LIMITS,
  byLimit,
  type LimitName,
  type NamedLimit,
} from '../../callers/permissions/permissions.js';
import { IDENTIFIER, ListField, matches, TextField, UUID } from '../../server/http/fields.js';
import { FormInput, validated } from '../../server/http/input.pipe.js';
import { Problem } from '../../server/http/problem.js';

const AS_TYPED = { pattern: /^/, expected: 'text' };
const OPTIONAL = { optional: true };

const HINTS = { list: ', with commas between', lines: ', one per line', text: '', integer: '' };

/** The limits as the form asks for them and the tables show them: those that take several lines come last. */
export const FORM_LIMITS = ALL_LIMITS.map((limit) => ({
  prompt: limit.label + HINTS[limit.input.type],
  ...limit,
})).sort((one, other) => Number(one.input.type === 'lines') - Number(other.input.type === 'lines'));

const LABELS = new Map([
  ['name', 'The name'],
  ['scopes', 'Scopes'],
  ['expiresAt', 'The expiry'],
  ...FORM_LIMITS.map(({ name, prompt }) => [name, prompt.replace(/,.*/, '')] as const),
]);

/** Holds whatever was typed, so that a refusal can show it again. `NewApiKey` judges it. */
@FieldPerLimit(() => TextField(AS_TYPED, OPTIONAL))
export class KeyForm extends FormInput {
  /** The id that the key will have, so that sending the form twice makes one key. */
  @TextField(UUID, OPTIONAL) id?: string;
  @TextField(AS_TYPED, OPTIONAL) name?: string;
  @ListField(AS_TYPED, { ...OPTIONAL, fromForm: true }) scopes?: string[];
  @TextField(AS_TYPED, OPTIONAL) expiresAt?: string;
}

/** Only a blank field means no limit. A lone comma gives an empty list, which is refused. */
function limitIn({ label, input }: NamedLimit, text: string | undefined): unknown {
  if (text === undefined || input.type === 'text' || input.type === 'integer') return text;
  if (text.trim() === '') return undefined;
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

export function keyAskedBy(form: KeyForm & Partial<Record<LimitName, string>>): NewApiKey {
  const { name, scopes, expiresAt } = form;
  if (!scopes) throw new Problem('invalid_request', 'Choose at least one scope.');
  return validated(NewApiKey, {
    name,
    scopes,
    ...byLimit((limit) => limitIn(limit, form[limit.name])),
    // A browser sends its time without a zone, and the label says UTC.
    expiresAt: expiresAt?.replace(/T[\d:.]+$/, '$&Z'),
  });
}

/** A refusal starts its sentences with the API's names for fields. This puts the form's in their place. */
export function inTermsOfForm(refusal: string): string {
  return refusal.replace(/(?<=^|\. )\w+/g, (field) => LABELS.get(field) ?? field);
}
