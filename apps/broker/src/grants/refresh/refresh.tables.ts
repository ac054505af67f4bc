import { DAY_MS, HOUR_MS } from '../../server/runtime/durations.js';
import type { Table } from '../../server/runtime/table.js';

export const REFRESH_TABLES: Table[] = [
  { name: 'refresh_counts', expiry: { column: 'minute', keepMs: 2 * DAY_MS } },
  {
    name: 'replicas',
    expiry: { column: 'seen_at', keepMs: HOUR_MS },
    bookkeeping: true,
    servedWhile: `seen_at > clock_timestamp() - interval '10 seconds'`,
  },
];
