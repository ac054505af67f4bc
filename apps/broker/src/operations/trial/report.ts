import type { Failure } from '#providers';
import type { Finding } from '../health/snapshot.js';
import type { Redactor } from './redactor.js';

/** A `note` is a fact that needs no mending, such as where OSC differs from the sandbox. */
export type TrialFinding = Omit<Finding, 'result'> & { result: Finding['result'] | 'note' };

/** What follows this in a failure's detail is the provider's own. */
const PROVIDERS_WORDS = /(?<= answered \d{3}[^:]*: ).*/s;

export function listed(names: readonly string[]): string {
  return names.join(', ') || 'none';
}

/** The findings, in the shape of `doctor`'s. Nothing gets in without being scrubbed. */
export class Report {
  readonly findings: TrialFinding[] = [];

  constructor(private readonly redactor: Redactor) {}

  pass(check: string, detail: string): void {
    this.add('ok', check, detail);
  }

  note(check: string, detail: string): void {
    this.add('note', check, detail);
  }

  warn(check: string, cause: string | Failure, remedy?: string): void {
    this.add('warn', check, cause, remedy);
  }

  fail(check: string, cause: string | Failure, remedy?: string): void {
    this.add('fail', check, cause, remedy);
  }

  private add(result: TrialFinding['result'], check: string, cause: string | Failure, remedy?: string): void {
    const { redactor } = this;
    // A failure is already free of its own request's secrets, but not of earlier ones, or of the user's ids.
    const detail =
      typeof cause === 'string'
        ? cause
        : cause.detail.replace(PROVIDERS_WORDS, (words) => redactor.quote(words));
    this.findings.push({
      check,
      result,
      detail: redactor.scrub(detail),
      remedy: remedy && redactor.scrub(remedy),
    });
  }
}
