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
