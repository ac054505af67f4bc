import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';

export const EXPORT_FORMATS = ['csv', 'jsonl'] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

const TYPES = { csv: 'text/csv; charset=utf-8', jsonl: 'application/jsonl; charset=utf-8' };

/** Where a spreadsheet may see a formula begin. In many countries it splits a row at semicolons, quoted or not. */
const FORMULA_START = /(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

/** RFC 4180. An apostrophe keeps a formula text. */
function csvLine(values: unknown[]): string {
  const cells = values.map((value) => {
    if (value === null || value === undefined) return '';
    if (value instanceof Date) return value.toISOString();
    const text = typeof value === 'string' ? value : JSON.stringify(value);
    return `"${text.replace(FORMULA_START, "'").replaceAll('"', '""')}"`;
  });
  return `${cells.join(',')}\r\n`;
}

export interface Export<Row> {
  name: string;
  format: ExportFormat;
  columns: readonly (keyof Row & string)[];
  batches: AsyncGenerator<Row[]>;
}

/** Reads only as fast as the browser takes it. A later failure breaks the connection, so no half file looks whole. */
export async function sendExport<Row>(
  reply: FastifyReply,
  { name, format, columns, batches }: Export<Row>,
): Promise<void> {
  const lineOf = (row: Row): string =>
    format === 'csv'
      ? csvLine(columns.map((column) => row[column]))
      : `${JSON.stringify(Object.fromEntries(columns.map((column) => [column, row[column]])))}\n`;
  // Before the headers, so that a filter which is refused gets a page.
  let batch = await batches.next();
  async function* chunks(): AsyncGenerator<string> {
    // Without the mark, Excel does not take it for UTF-8.
    if (format === 'csv') yield `\uFEFF${columns.join(',')}\r\n`;
    for (; !batch.done; batch = await batches.next()) yield batch.value.map(lineOf).join('');
  }
  await reply
    .type(TYPES[format])
    .header('content-disposition', `attachment; filename="${name}.${format}"`)
    .send(Readable.from(chunks(), { highWaterMark: 1 }));
}
