import type { SealedColumn } from '#keyring';
import { CALLER_TABLES } from '../callers/callers.tables.js';
import { AUDIT_TABLES } from '../events/audit/audit.tables.js';
import { WEBHOOK_TABLES } from '../events/webhooks/webhooks.tables.js';
import { CONNECTION_TABLES } from '../grants/connections/connections.tables.js';
import { PROVIDER_TABLES } from '../grants/providers/providers.tables.js';
import { REFRESH_TABLES } from '../grants/refresh/refresh.tables.js';
import { REVOCATION_TABLES } from '../grants/revocation/revocation.tables.js';
import { OAUTH_TABLES } from '../oauth/oauth.tables.js';
import { ACTIVITY_TABLES } from '../proxy/activity/activity.tables.js';
import { ALLOWANCE_TABLES } from '../proxy/allowances/allowances.tables.js';
import { FORWARD_TABLES } from '../proxy/entrances/forward/forward.tables.js';
import { APPROVAL_TABLES } from '../proxy/approvals/approvals.tables.js';
import { RUNTIME_TABLES } from '../server/runtime/runtime.tables.js';
import type { Table } from '../server/runtime/table.js';
import { TOKEN_TABLES } from '../tokens/tokens.tables.js';
import { CONSOLE_TABLES } from './console/console.tables.js';

/**
 * Every table. An erasure, a disconnect and `end-sessions` take their locks in this order, as do the replicas of
 * earlier releases that run beside this one. So add to it, and never reorder it.
 */
export const TABLES: Table[] = [
  ...CONNECTION_TABLES,
  ...PROVIDER_TABLES,
  ...OAUTH_TABLES,
  ...CALLER_TABLES,
  ...CONSOLE_TABLES,
  ...WEBHOOK_TABLES,
  ...REVOCATION_TABLES,
  ...AUDIT_TABLES,
  ...REFRESH_TABLES,
  ...TOKEN_TABLES,
  ...RUNTIME_TABLES,
  ...ACTIVITY_TABLES,
  ...ALLOWANCE_TABLES,
  ...FORWARD_TABLES,
  ...APPROVAL_TABLES,
];

export const SEALED_COLUMNS: SealedColumn[] = TABLES.flatMap(({ sealed = [] }) => sealed);
