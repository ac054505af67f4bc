import type { TrialFinding } from '../operations/trial/report.js';

export function noneFailed(findings: TrialFinding[]): boolean {
  return findings.every(({ result }) => result !== 'fail');
}

/** As `doctor` and `providers try` print one. */
export function describeFinding({ check, result, detail, remedy }: TrialFinding): string {
  const label = result === 'warn' || result === 'fail' ? result.toUpperCase() : result;
  const line = `${label.padEnd(4)}  ${check}: ${detail}`;
  return (remedy ? `${line}\nRemedy: ${remedy}` : line).replaceAll('\n', '\n      ');
}
