import { DAY_MS } from '../../server/runtime/durations.js';
import type { Table } from '../../server/runtime/table.js';
import { WEBHOOK_SECRET } from './webhooks.repository.js';

export const WEBHOOK_TABLES: Table[] = [
  { name: 'webhooks', sealed: [WEBHOOK_SECRET] },
  {
    name: 'webhook_deliveries',
    erasure: { data: { otherwise: 'Dropped once it is delivered or given up.' } },
    expiry: { column: 'created_at', keepMs: 14 * DAY_MS },
  },
  // It expires with its delivery.
  {
    name: 'failed_deliveries',
    erasure: { user_hash: { otherwise: 'The trigger erase_failed_deliveries deletes the row.' } },
  },
];
