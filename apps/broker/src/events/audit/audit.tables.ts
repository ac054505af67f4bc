import { DAY_MS, HOUR_MS } from '../../server/runtime/durations.js';
import type { Table } from '../../server/runtime/table.js';
import { PSEUDONYM_KEY } from './pseudonyms.js';

const BY_TRIGGER = { otherwise: 'The trigger erase_past_connections sets it to null.' };

export function retained(column: string, extraMs = 0): Table['expiry'] {
  return { column, keepMs: ({ auditRetentionDays }) => auditRetentionDays * DAY_MS + extraMs };
}

export const AUDIT_TABLES: Table[] = [
  {
    name: 'audit_events',
    erasure: { user_id: { otherwise: 'EventLog.forgetUser puts a pseudonym in its place, last of all.' } },
    expiry: retained('at'),
  },
  { name: 'erased_events', expiry: retained('at') },
  {
    name: 'erasures',
    erasure: { user_hash: { otherwise: 'A hash that expires.' } },
    expiry: { column: 'at', keepMs: HOUR_MS },
  },
  { name: 'pseudonym_keys', sealed: [PSEUDONYM_KEY], bookkeeping: true },
  { name: 'deliveries', ring: { idAt: 'delivery_id_at' } },
  // It is marked as used once an hour.
  { name: 'delivery_sources', expiry: retained('used_at', 2 * HOUR_MS) },
  {
    name: 'past_connections',
    erasure: { user_id: BY_TRIGGER, user_hash: BY_TRIGGER },
    expiry: retained('ended_at', HOUR_MS),
  },
];
