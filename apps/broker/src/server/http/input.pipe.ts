import { type ArgumentMetadata, Injectable, type PipeTransform, type Type } from '@nestjs/common';
import { printable } from '#providers';
import { fieldsOf } from './fields.js';
import { Problem } from './problem.js';

const MAX_FAULTS_NAMED = 10;

/** Input from browsers, where trackers and providers add parameters of their own. */
export abstract class LenientInput {}

/** An HTML form, which also sends the fields that were left empty. */
export abstract class FormInput extends LenientInput {}

/** Changes to something stored, in which null removes a value. */
export abstract class PatchInput {}

/** An id from a path. Ids are opaque, so one of the wrong shape is simply not found. */
export abstract class IdInput {}

/** Checks input against its class. For services an unknown field is refused: it is most likely a typo. */
export function validated<Input extends object>(type: Type<Input>, value: unknown): Input {
  const given = (value ?? {}) as Record<string, unknown>;
  if (typeof given !== 'object' || Array.isArray(given)) {
    throw new Problem(
      'invalid_request',
      'The body must be a JSON object, sent with Content-Type: application/json.',
    );
  }
  const input = new type();
  const fields = fieldsOf(type);
  const faults: string[] = [];
  for (const name of input instanceof LenientInput ? [] : Object.keys(given)) {
    if (fields.has(name) || given[name] === null || faults.length >= MAX_FAULTS_NAMED) continue;
    faults.push(`${printable(name, 64)} is not a known field.`);
  }
  for (const field of fields.values()) {
    const raw = given[field.name];
    // Null means the same as left out, so that a field from a reply can be sent back as it came.
    const absent = raw === undefined || raw === null || (raw === '' && input instanceof FormInput);
    if (raw === null && input instanceof PatchInput) Reflect.set(input, field.name, null);
    if (absent && field.optional) continue;
    const converted = absent ? undefined : field.convert(raw);
    const fault = field.faultIn(converted);
    if (fault) faults.push(fault);
    else (input as Record<string, unknown>)[field.name] = converted;
  }
  if (faults.length === 0) return input;
  if (input instanceof IdInput)
    throw new Problem('not_found', 'Nothing has this id. Give an id, not a name.');
  throw new Problem('invalid_request', faults.slice(0, MAX_FAULTS_NAMED).join(' '));
}

/** For pages and forms. What a service sends has been validated by the time it gets here. */
@Injectable()
export class InputPipe implements PipeTransform {
  transform(value: unknown, { type, metatype }: ArgumentMetadata): unknown {
    if (type === 'custom' || !metatype || value instanceof metatype) return value;
    return validated(metatype as Type<object>, value);
  }
}
