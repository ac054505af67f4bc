// Notes where OSC differs from the sandbox.
import type { Fields } from '#providers';
import { listed } from './report.js';
import type { Trial } from './trial.js';

export const PLEASE_REPORT = 'Send this report with a bug report.';

export function differs({ report }: Trial, detail: string): void {
  report.note('unlike the sandbox', detail);
}

export function compareFields(
  trial: Trial,
  what: string,
  fields: Fields,
  expected: string[],
  optional: string[] = [],
): void {
  const missing = expected.filter((name) => !Object.hasOwn(fields, name));
  const extra = trial.redactor.namesIn(fields).filter((name) => ![...expected, ...optional].includes(name));
  if (missing.length > 0) differs(trial, `${what} lacks ${listed(missing)}.`);
  if (extra.length > 0) differs(trial, `${what} also has ${listed(extra)}.`);
}
