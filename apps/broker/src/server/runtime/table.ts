import type { Settings } from '#config';
import type { Transaction } from '#database';
import type { SealedColumn } from '#keyring';

/** Injects every feature's declarations, for a group that may not import them. */
export const DECLARED_TABLES = Symbol('declared tables');

/** What a feature says about one of its tables. The names and conditions go into SQL as they are. */
export interface Table {
  name: string;
  /** What an erasure does with each column that names a user. `otherwise` says why it need do nothing here. */
  erasure?: Record<string, 'delete row' | 'set null' | { otherwise: string }>;
  /** Runs in the transaction that disconnects a user from all of a provider's workspaces. */
  onDisconnect?: (transaction: Transaction, owner: { userId: string; provider: string }) => Promise<unknown>;
  /** A row is deleted once the time in `column` is more than `keepMs` ago. */
  expiry?: { column: string; keepMs?: number | ((settings: Settings) => number) };
  /** It is a ring of 16 partitions, kept as long as the audit log. `idAt` is the SQL function that gives a time's first id. */
  ring?: { idAt: string };
  sealed?: SealedColumn[];
  /** `end-sessions` runs the statement `before`, empties the table, and reports its rows as `countedAs`. */
  sessions?: { countedAs: string; before?: string };
  /** A broker writes it merely by having been started, so a database with rows only here counts as empty. */
  bookkeeping?: true;
  /** The rows which show that a broker is using the database. Only for a table that every release has. */
  servedWhile?: string;
}
