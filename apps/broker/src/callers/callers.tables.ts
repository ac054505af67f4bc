import type { Table } from '../server/runtime/table.js';

export const CALLER_TABLES: Table[] = [
  { name: 'apps' },
  { name: 'app_origins' },
  { name: 'api_keys' },
  { name: 'revoked_keys' },
  { name: 'caller_uses' },
  {
    name: 'user_keys',
    erasure: { user_hash: { otherwise: 'The trigger end_keys_of_user deletes the row.' } },
    expiry: { column: 'expires_at', keepMs: 60_000 },
    // Replicas watch this marker in place of each user key.
    sessions: { countedAs: 'userKeys', before: 'SELECT mark_user_keys_ended()' },
  },
  {
    name: 'sessions',
    erasure: { user_id: 'delete row' },
    expiry: { column: 'expires_at' },
    sessions: { countedAs: 'browserSessions' },
  },
  {
    name: 'page_sessions',
    erasure: { user_id: 'delete row' },
    expiry: { column: 'expires_at' },
    sessions: { countedAs: 'browserSessions' },
  },
  {
    name: 'stops',
    erasure: { user_hash: { otherwise: 'It stays, or a service could lift its stop by erasing the user.' } },
  },
];
