import type { Table } from './table.js';

export const RUNTIME_TABLES: Table[] = [
  { name: '_prisma_migrations', bookkeeping: true },
  { name: 'encryption_keys', bookkeeping: true },
  { name: 'locks', bookkeeping: true, expiry: { column: 'expires_at' } },
  { name: 'markers', bookkeeping: true },
];
