import type { Table } from '../../../server/runtime/table.js';
import { AUTHORITY_KEY } from './certificate-authority.js';

export const FORWARD_TABLES: Table[] = [
  { name: 'certificate_authority', sealed: [AUTHORITY_KEY], bookkeeping: true },
];
