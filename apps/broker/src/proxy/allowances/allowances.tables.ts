import type { Table } from '../../server/runtime/table.js';

export const ALLOWANCE_TABLES: Table[] = [
  // A row belongs to a workspace, not to a user. It outlasts any survey that began while it counted.
  { name: 'reservations', expiry: { column: 'counts_until', keepMs: 5 * 60_000 } },
];
