import { Injectable } from '@nestjs/common';
import { Database, type Transaction } from '#database';
import { bareId } from '../../../server/apps/user-id.js';
import type { ConnectionKey } from '../connection.js';
import type { ConnectionRow } from './connections.repository.js';

export const MAX_GRANTS_LISTED = 100;

export interface Ownership {
  id: string;
  grantedAt: Date;
  owner: string;
}

/** Lets an OSC user find the grants that they gave under an application's ids. */
@Injectable()
export class OwnersRepository {
  constructor(private readonly database: Database) {}

  /** Does nothing for a grant that has been replaced or deleted since. */
  async record(ownerships: Ownership[], db: Transaction = this.database.prisma): Promise<void> {
    if (ownerships.length === 0) return;
    await db.$executeRaw`
      INSERT INTO grant_owners (connection_id, owner, granted_at)
      SELECT c.id, found.owner, c.granted_at
      FROM jsonb_to_recordset(${JSON.stringify(ownerships)}::jsonb) AS found (id uuid, "grantedAt" timestamptz, owner text)
      JOIN connections c ON c.id = found.id AND c.granted_at = found."grantedAt"
      FOR KEY SHARE OF c SKIP LOCKED
      ON CONFLICT (connection_id) DO UPDATE SET owner = excluded.owner, granted_at = excluded.granted_at`;
  }

  async owned(owner: string, id: string): Promise<ConnectionRow | undefined> {
    return (await this.grantsOf(owner)).find((row) => row.id === id);
  }

  async isKnown({ userId, provider, workspace }: ConnectionKey): Promise<boolean> {
    const rows = await this.database.prisma.$queryRaw<unknown[]>`
      SELECT 1 FROM connections c JOIN grant_owners o ON c.id = connection_id AND c.granted_at = o.granted_at
      WHERE (user_id, provider, workspace) = (${userId}, ${provider}, ${workspace})`;
    return rows.length > 0;
  }

  /** Of someone who has signed in as `userId`, in any application. Those under their own id come first. */
  async grantsOf(userId: string): Promise<ConnectionRow[]> {
    const owner = bareId(userId);
    const ids = await this.database.prisma.$queryRaw<{ id: string }[]>`
      WITH given AS (
        SELECT id, user_id FROM grant_owners o JOIN connections c ON c.id = connection_id AND c.granted_at = o.granted_at
        WHERE owner = ${owner} LIMIT ${MAX_GRANTS_LISTED})
      SELECT id FROM given
      UNION ALL
      (SELECT id FROM connections
       WHERE user_id = ANY(ARRAY(SELECT chr(31) || name || chr(31) || ${owner} FROM apps) || ${[userId, owner]}::text[])
       LIMIT ${MAX_GRANTS_LISTED})`;
    const rows = await this.database.prisma.connection.findMany({
      where: { id: { in: ids.map(({ id }) => id) } },
      orderBy: [{ provider: 'asc' }, { workspace: 'asc' }, { userId: 'asc' }],
      omit: { accessToken: true },
    });
    const isOwn = (row: ConnectionRow): number => Number(bareId(row.userId) === owner);
    return rows.sort((one, other) => isOwn(other) - isOwn(one));
  }
}
