import { escapeControls } from '../server/runtime/escape-controls.js';

export interface OutputOptions {
  json?: boolean;
}

export function cell(value: unknown): string {
  if (value === null || value === undefined || value === '') return '-';
  if (value instanceof Date) return value.toISOString().replace(/\.\d+/, '');
  if (Array.isArray(value)) return cell(value.join(','));
  // Escaped here so that the columns line up, and a line feed too, which would forge a row.
  return escapeControls(typeof value === 'string' ? value : JSON.stringify(value)).replaceAll('\n', '\\n');
}

export function table(rows: unknown[][]): string {
  const cells = rows.map((row) => row.map(cell));
  const widths =
    cells[0]?.map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0))) ?? [];
  return cells
    .map((row) =>
      row
        .map((text, column) => text.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** The result goes to standard output, and a `note` for people to standard error, so the result can be piped. */
export function print({ json }: OutputOptions, value: unknown, text: string, note?: string): void {
  if (note && !json) printError(note);
  console.log(escapeControls(json ? JSON.stringify(value, null, 2) : text));
}

export function printError(text: string): void {
  console.error(escapeControls(text));
}

export function nextPageNote({ nextCursor }: { nextCursor: string | null }): string | undefined {
  return nextCursor ? `There are more: add --cursor ${nextCursor}` : undefined;
}
