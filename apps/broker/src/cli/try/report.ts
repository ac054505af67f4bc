import type { Failure } from '#providers';
import type { Secrets } from './secrets.js';

/** A `note` is a fact that needs no mending, such as where OSC differs from the sandbox. */
type Result = 'ok' | 'note' | 'warn' | 'fail';

export interface TrialFinding {
  check: string;
  result: Result;
  detail: string;
  remedy?: string;
}

/** What follows this in a failure's detail is the provider's own. */
const PROVIDERS_WORDS = /(?<= answered \d{3}[^:]*: ).*/s;

export function listed(names: readonly string[]): string {
  return names.join(', ') || 'none';
}

/** The findings, in the shape of `doctor`'s. Nothing gets in without being scrubbed. */
export class Report {
  readonly findings: TrialFinding[] = [];

  constructor(private readonly secrets: Secrets) {}

  get ok(): boolean {
    return this.findings.every(({ result }) => result !== 'fail');
  }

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

  text(): string {
    return this.findings
      .map(({ check, result, detail, remedy }) => {
        const label = result === 'warn' || result === 'fail' ? result.toUpperCase() : result;
        return `${label.padEnd(4)}  ${check}: ${detail}${remedy ? `\n      Remedy: ${remedy}` : ''}`;
      })
      .join('\n');
  }

  private add(result: Result, check: string, cause: string | Failure, remedy?: string): void {
    const { secrets } = this;
    // A failure is already free of its own request's secrets, but not of earlier ones, or of the user's ids.
    const detail =
      typeof cause === 'string'
        ? cause
        : cause.detail.replace(PROVIDERS_WORDS, (words) => secrets.quote(words));
    this.findings.push({
      check,
      result,
      detail: secrets.scrub(detail),
      remedy: remedy && secrets.scrub(remedy),
    });
  }
}
