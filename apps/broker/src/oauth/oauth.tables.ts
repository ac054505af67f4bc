import { SealedColumn } from '#keyring';
import { HOUR_MS } from '../server/runtime/durations.js';
import type { Table } from '../server/runtime/table.js';
import { FLOW_MS, TICKET_MS } from './lifetimes.js';

export const FLOW_SECRETS = new SealedColumn('flows', 'secrets', ['id']);
export const DEVICE_CODE = new SealedColumn('device_flows', 'device_code', ['id']);

export const OAUTH_TABLES: Table[] = [
  {
    name: 'connect_links',
    erasure: { user_id: 'delete row' },
    onDisconnect: ({ connectLink }, owner) => connectLink.deleteMany({ where: owner }),
    // A link takes its flows with it, and one of those may have begun in the link's last second.
    expiry: { column: 'expires_at', keepMs: FLOW_MS + TICKET_MS },
  },
  {
    name: 'flows',
    erasure: { user_id: 'delete row' },
    expiry: { column: 'expires_at' },
    sealed: [FLOW_SECRETS],
  },
  {
    name: 'device_flows',
    erasure: { user_id: 'delete row' },
    onDisconnect: ({ deviceFlow }, owner) =>
      deviceFlow.updateMany({
        where: { ...owner, pollAt: { not: null } },
        data: { status: 'failed', error: 'disconnected', pollAt: null, deviceCode: null },
      }),
    expiry: { column: 'expires_at', keepMs: HOUR_MS },
    sealed: [DEVICE_CODE],
  },
];
