import type { Table } from '../server/runtime/table.js';

// Adding a token deletes those that have expired.
export const TOKEN_TABLES: Table[] = [{ name: 'application_tokens' }, { name: 'application_scopes' }];
