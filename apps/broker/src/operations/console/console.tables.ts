import type { Table } from '../../server/runtime/table.js';

export const CONSOLE_TABLES: Table[] = [
  { name: 'console_sessions', expiry: { column: 'expires_at' }, sessions: { countedAs: 'consoleSessions' } },
];
