import type { Table } from '../../server/runtime/table.js';
import { REVOCATION_SECRETS } from './revocations.repository.js';

export const REVOCATION_TABLES: Table[] = [
  {
    name: 'revocations',
    // From then on the id is only in the sealed part, where it is needed to spare a later grant.
    erasure: {
      user_id: 'set null',
      owner_hash: { otherwise: 'A hash that goes once the provider is told.' },
    },
    sealed: [REVOCATION_SECRETS],
  },
  {
    name: 'revocation_holds',
    erasure: { owner_hash: { otherwise: 'A hash that expires.' } },
    expiry: { column: 'expires_at' },
  },
];
