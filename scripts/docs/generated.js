// Keeps the tables between `<!-- generated: NAME -->` and `<!-- end -->` as the code has them.
import { readFileSync, writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { format } from 'prettier';
import { TABLES } from './tables.js';

const GENERATED = /^<!-- generated: (\S+) -->\n([^]*?)^<!-- end -->$/gm;

const cellsOf = (line) => line.slice(1, -1).split('|');
const rowsOf = (table) =>
  (table.match(/^\|.*\|$/gm) ?? []).map((line) => cellsOf(line).map((cell) => cell.trim()));

function markdownOf([heading, ...rows]) {
  const lines = [heading, heading.map(() => '-'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  return format(lines.join('\n'), { parser: 'markdown' });
}

/** With `write`, a table that is out of date is rewritten, and is no fault. */
export async function tableFaults(page, { write }) {
  const faults = [];
  let text = readFileSync(page, 'utf8');
  for (const [whole, name, present] of [...text.matchAll(GENERATED)]) {
    const rows = await TABLES[name](rowsOf(present));
    if (rows.length < 2) faults.push(`no ${name} were found in the code: mend this check.`);
    for (const row of rows.filter((cells) => cells.includes('')))
      faults.push(`fill in the empty cell in the row of ${row.join(' ').trim()}.`);
    const fresh = `<!-- generated: ${name} -->\n\n${await markdownOf(rows)}\n<!-- end -->`;
    if (fresh === whole) continue;
    text = text.replace(whole, () => fresh);
    if (write) writeFileSync(page, text);
    else faults.push(`the table of ${name} is out of date. Run npm run check:docs -- --write`);
  }
  return faults.map((fault) => `${relative('.', page)}: ${fault}`);
}
