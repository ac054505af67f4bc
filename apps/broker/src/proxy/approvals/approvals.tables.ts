import { SealedColumn } from '#keyring';
import type { Table } from '../../server/runtime/table.js';

export const SUMMARY = new SealedColumn('approvals', 'summary', ['id']);
export const REQUEST = new SealedColumn('approvals', 'request', ['id']);

export const APPROVAL_TABLES: Table[] = [
  {
    name: 'approvals',
    erasure: { user_id: { otherwise: 'The row goes with its connection.' } },
    expiry: { column: 'expires_at' },
    sealed: [SUMMARY, REQUEST],
  },
];
