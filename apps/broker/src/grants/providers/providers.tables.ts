import type { Table } from '../../server/runtime/table.js';
import { CLIENT_SECRET } from './clients.repository.js';

export const PROVIDER_TABLES: Table[] = [
  { name: 'oauth_clients', sealed: [CLIENT_SECRET] },
  { name: 'issuer_pins' },
];
