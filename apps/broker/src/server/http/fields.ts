// One decorator per kind of input field: it validates with class-validator and documents with OpenAPI.
import { applyDecorators, type Type } from '@nestjs/common';
import { ApiProperty, type ApiPropertyOptions } from '@nestjs/swagger';
import { getMetadataStorage, isISO8601, IsOptional, ValidateBy, ValidationTypes } from 'class-validator';

type Conversions = Record<string, ((value: unknown) => unknown) | undefined>;

interface Field {
  description?: string;
  optional?: boolean;
}

export interface TextRule<Pattern = RegExp> {
  pattern: Pattern;
  /** Completes "must be". */
  expected: string;
  choices?: readonly string[];
}

/** For text that a parser has to judge. */
export type AnyTextRule = TextRule<Pick<RegExp, 'test'>>;

const CONVERSIONS = Symbol('conversions');

export function plainText(maxLength: number): TextRule {
  return {
    // Postgres stores neither NUL nor a lone surrogate.
    pattern: new RegExp(`^[^\\p{Cc}\\p{Cs}]{1,${maxLength}}$`, 'u'),
    expected: `text of 1 to ${maxLength} characters without control characters`,
  };
}

export const IDENTIFIER = plainText(256);
export const UUID: TextRule = { pattern: /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/, expected: 'a UUID' };
export const OAUTH_SCOPE: TextRule = {
  pattern: /^[\x21\x23-\x5b\x5d-\x7e]{1,256}$/,
  expected: 'an OAuth scope without spaces',
};

export function oneOf(choices: readonly string[]): TextRule {
  const escaped = choices.map((choice) => choice.replaceAll('.', '\\.'));
  return {
    pattern: new RegExp(`^(${escaped.join('|')})$`),
    expected: `one of ${choices.join(', ')}`,
    choices,
  };
}

function conversionsOf(type: { prototype: unknown }): Conversions {
  return (Reflect.getMetadata(CONVERSIONS, type.prototype as object) as Conversions | undefined) ?? {};
}

export interface InputField {
  name: string;
  optional: boolean;
  convert(value: unknown): unknown;
  faultIn(value: unknown): string | undefined;
}

const FIELDS_BY_CLASS = new Map<Type, Map<string, InputField>>();

function gatherFields(type: Type): Map<string, InputField> {
  const storage = getMetadataStorage();
  const declared = storage.groupByPropertyName(storage.getTargetValidationMetadatas(type, '', false, false));
  const fields = Object.entries(declared).map(([name, rules]): InputField => {
    const constraints = rules
      .filter((rule) => rule.type === ValidationTypes.CUSTOM_VALIDATION)
      .flatMap((rule) => storage.getTargetValidatorConstraints(rule.constraintCls))
      .map(({ instance }) => instance);
    return {
      name,
      optional: rules.some((rule) => rule.type === ValidationTypes.CONDITIONAL_VALIDATION),
      convert: conversionsOf(type)[name] ?? ((value) => value),
      faultIn(value) {
        const broken = constraints.find((constraint) => constraint.validate(value) !== true);
        return broken && `${name} ${broken.defaultMessage?.()}`;
      },
    };
  });
  return new Map(fields.map((entry) => [entry.name, entry]));
}

/** A class's constraints, gathered once. `validateSync` gathers them at every call, for a fifth of a token read. */
export function fieldsOf(type: Type): Map<string, InputField> {
  let fields = FIELDS_BY_CLASS.get(type);
  if (!fields) FIELDS_BY_CLASS.set(type, (fields = gatherFields(type)));
  return fields;
}

function Converted(convert: (value: unknown) => unknown): PropertyDecorator {
  return (target, name) => {
    const conversions = { ...conversionsOf({ prototype: target }), [name]: convert };
    Reflect.defineMetadata(CONVERSIONS, conversions, target);
  };
}

function field(
  { description, optional }: Field,
  schema: ApiPropertyOptions,
  expected: string,
  validate: (value: unknown) => boolean,
): PropertyDecorator {
  return applyDecorators(
    ApiProperty({
      ...schema,
      description: description ?? `Must be ${expected}.`,
      required: !optional,
    } as object),
    ValidateBy({
      name: 'field',
      validator: { validate, defaultMessage: () => `must be ${expected}.` },
    }),
    ...(optional ? [IsOptional()] : []),
  );
}

export function matches({ pattern }: AnyTextRule, value: unknown): value is string {
  return typeof value === 'string' && pattern.test(value);
}

function schemaOf({ choices }: AnyTextRule): { type: 'string'; enum?: string[] } {
  return { type: 'string', ...(choices && { enum: [...choices] }) };
}

export function TextField(rule: TextRule, options: Field = {}): PropertyDecorator {
  return field(options, schemaOf(rule), rule.expected, (value) => matches(rule, value));
}

/** An empty list is refused where leaving the field out would grant more. */
export function ListField(
  rule: AnyTextRule,
  options: Field & { mayBeEmpty?: boolean; fromForm?: boolean } = {},
): PropertyDecorator {
  const min = options.mayBeEmpty ? 0 : 1;
  const list = field(
    options,
    { type: 'array', items: schemaOf(rule), minItems: min, maxItems: 100 },
    `a list of ${min} to 100 entries, each ${rule.expected}`,
    (value) =>
      Array.isArray(value) &&
      value.length >= min &&
      value.length <= 100 &&
      value.every((v) => matches(rule, v)),
  );
  // A form with one box ticked sends a plain value.
  return options.fromForm
    ? applyDecorators(
        Converted((value) => [value].flat()),
        list,
      )
    : list;
}

export function MapField(rule: AnyTextRule, options: Field = {}): PropertyDecorator {
  return field(
    options,
    { type: Object, additionalProperties: { type: 'string' } },
    `an object of at most 100 fields, each ${rule.expected}`,
    (value) =>
      typeof value === 'object' &&
      value !== null &&
      !Array.isArray(value) &&
      Object.keys(value).length <= 100 &&
      Object.values(value).every((each) => matches(rule, each)),
  );
}

export function IntegerField(min: number, max: number, options: Field = {}): PropertyDecorator {
  return applyDecorators(
    Converted((value) => (typeof value === 'string' && /^\d{1,15}$/.test(value) ? Number(value) : value)),
    field(
      options,
      { type: 'integer', minimum: min, maximum: max },
      `a whole number from ${min} to ${max}`,
      (value) => typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max,
    ),
  );
}

// A time without a zone would be read in the server's.
const ZONED_TIME = /^[12]\d{3}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

export function TimeField(options: Field = {}): PropertyDecorator {
  return applyDecorators(
    Converted((value) =>
      typeof value === 'string' && ZONED_TIME.test(value) && isISO8601(value, { strict: true })
        ? new Date(value)
        : value,
    ),
    field(
      options,
      { type: String, format: 'date-time' },
      'an ISO 8601 time with a zone, such as 2030-01-31T12:00:00Z',
      (value) => value instanceof Date && !Number.isNaN(value.getTime()),
    ),
  );
}
