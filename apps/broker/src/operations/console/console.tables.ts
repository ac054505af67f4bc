import { DAY_MS } from '../../server/runtime/durations.js';
import type { Table } from '../../server/runtime/table.js';

export const CONSOLE_TABLES: Table[] = [
  { name: 'console_sessions', expiry: { column: 'expires_at' }, sessions: { countedAs: 'consoleSessions' } },
  { name: 'call_counts', expiry: { column: 'minute', keepMs: 2 * DAY_MS }, bookkeeping: true },
];
