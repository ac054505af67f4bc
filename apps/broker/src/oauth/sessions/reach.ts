import { predates } from '../../callers/caller.js';
import type { ConnectionRow } from '../../grants/connections/rules/connections.repository.js';

/** A session from before a disconnect does not reach the connection that has come after it. */
export function reaches({ createdAt }: { createdAt: Date | null }, { notBefore }: ConnectionRow): boolean {
  return !predates({ issuedAt: createdAt?.getTime() ?? 0 }, notBefore?.getTime() ?? null);
}
