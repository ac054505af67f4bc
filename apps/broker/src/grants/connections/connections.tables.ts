import { HOUR_MS } from '../../server/runtime/durations.js';
import type { Table } from '../../server/runtime/table.js';
import { ACCESS_TOKEN, REFRESH_TOKEN } from './token-sealer.js';

export const CONNECTION_TABLES: Table[] = [
  {
    name: 'connections',
    erasure: { user_id: { otherwise: 'Removed first, each with its event and its revocation.' } },
    sealed: [REFRESH_TOKEN, ACCESS_TOKEN],
    // A broker that is stopping may still be saving a refresh, so a lease counts as much as a heartbeat.
    servedWhile: 'lease_until > clock_timestamp()',
  },
  { name: 'connection_counts' },
  { name: 'grant_owners', erasure: { owner: { otherwise: 'The row goes with its connection.' } } },
  {
    name: 'disconnects',
    erasure: { subject_hash: { otherwise: 'A hash that expires.' } },
    expiry: { column: 'at', keepMs: HOUR_MS },
  },
];
