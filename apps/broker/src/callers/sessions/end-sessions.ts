import { type Database, Prisma } from '#database';
import type { Table } from '../../server/runtime/table.js';

/** Ends every credential that its holder can get anew without the operator, and counts each kind. */
export function endAllSessions(database: Database, tables: Table[]): Promise<Record<string, number>> {
  return database.transaction(async (transaction) => {
    const ended: Record<string, number> = {};
    for (const { name, sessions } of tables) {
      if (!sessions) continue;
      if (sessions.before) await transaction.$executeRaw(Prisma.raw(sessions.before));
      const count = await transaction.$executeRaw`DELETE FROM ${Prisma.raw(name)}`;
      ended[sessions.countedAs] = (ended[sessions.countedAs] ?? 0) + count;
    }
    return ended;
  });
}
