import { retained } from '../../events/audit/audit.tables.js';
import { HOUR_MS } from '../../server/runtime/durations.js';
import type { Table } from '../../server/runtime/table.js';

export const ACTIVITY_TABLES: Table[] = [
  {
    name: 'activity',
    erasure: { user_id: { otherwise: 'The trigger erase_all_activity puts a pseudonym in its place.' } },
    ring: { idAt: 'activity_id_at' },
  },
  { name: 'activity_outcomes', ring: { idAt: 'activity_id_at' } },
  // It is marked as used once an hour.
  { name: 'activity_sources', expiry: retained('used_at', 2 * HOUR_MS) },
];
