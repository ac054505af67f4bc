import { IDENTIFIER, TextField } from '../../server/http/fields.js';
import { FormInput } from '../../server/http/input.pipe.js';

/** The form explains what is wrong with a key, so any text gets that far. */
const ANY_TEXT = { pattern: /^/, expected: 'text, given once' };

export class KeyFormQuery extends FormInput {
  @TextField(IDENTIFIER) state!: string;
  @TextField(IDENTIFIER, { optional: true }) error?: string;
}

export class KeyForm extends FormInput {
  @TextField(IDENTIFIER) state!: string;
  @TextField(ANY_TEXT, { optional: true }) key?: string;
}
