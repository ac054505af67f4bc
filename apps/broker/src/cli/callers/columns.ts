// What the lists of API keys and of the callers file's entries share.
import { ALL_LIMITS, type ShownLimits } from '../../callers/permissions/permissions.js';
import { table } from '../output.js';

type Column<Item> = [heading: string, cellOf: (item: Item) => unknown];

export const LIMIT_COLUMNS = ALL_LIMITS.map(({ name, label, input }): Column<ShownLimits> => [
  label.toUpperCase(),
  ({ [name]: value }) => (input.type === 'lines' && Array.isArray(value) ? value.join('; ') : value),
]);

export function tableOf<Item>(items: Item[], columns: Column<Item>[]): string {
  const rows = items.map((item) => columns.map(([, cellOf]) => cellOf(item)));
  return table([columns.map(([heading]) => heading), ...rows]);
}

/** The limits after the first four get a column only where one of `items` has them. */
export function laterColumnsOf(items: ShownLimits[]): Column<ShownLimits>[] {
  return LIMIT_COLUMNS.slice(4).filter(([, cellOf]) => items.some((item) => cellOf(item) !== null));
}

/** A table with a last column for the application, unless every row is the default one's. */
export function tableWithApps(heading: string[], rows: unknown[][], items: { app: string | null }[]): string {
  if (items.every(({ app }) => app === null)) return table([heading, ...rows]);
  return table([[...heading, 'APPLICATION'], ...rows.map((row, index) => [...row, items[index]?.app])]);
}
