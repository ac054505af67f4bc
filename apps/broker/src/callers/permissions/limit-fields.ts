// Class decorators that give a request or a reply one field for each limit.
import type { Type } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { IDENTIFIER, IntegerField, ListField, TextField } from '../../server/http/fields.js';
import type { Input } from './limit.js';
import { ALL_LIMITS, type NamedLimit } from './permissions.js';

const SHOWN_AS = { list: [String], lines: [String], text: String, integer: 'integer' } as const;

export function FieldPerLimit(
  fieldOf: (limit: NamedLimit) => PropertyDecorator,
  limits = ALL_LIMITS,
): (type: Type) => void {
  return (type) => {
    for (const limit of limits) fieldOf(limit)(type.prototype as object, limit.name);
  };
}

export function LimitField(input: Input, description: string): PropertyDecorator {
  const options = { optional: true, description };
  if (input.type === 'integer') return IntegerField(input.min, input.max, options);
  if (input.type === 'text') return TextField(input.rule ?? IDENTIFIER, options);
  return ListField(input.rule ?? IDENTIFIER, options);
}

export function ShownLimitField({ input }: NamedLimit): PropertyDecorator {
  return ApiProperty({ type: SHOWN_AS[input.type], nullable: true } as object);
}
