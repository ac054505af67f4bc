import { Inject, Injectable } from '@nestjs/common';
import { Database, Prisma, type Transaction } from '#database';
import { UnreadableError } from '#keyring';
import { EventLog } from '../../../events/event-log.js';
import type { Actor, Cause } from '../../../events/event.js';
import { DECLARED_TABLES, type Table } from '../../../server/runtime/table.js';
import { type DroppedGrant, RevocationsRepository } from '../../revocation/revocations.repository.js';
import { choose, type ConnectionKey, type ConnectionSelector } from '../connection.js';
import { EndingsRepository } from './endings.repository.js';
import { ACCESS_TOKEN, REFRESH_TOKEN, TokenSealer } from '../token-sealer.js';

type DeletedRow = Pick<
  DroppedGrant,
  keyof ConnectionKey | 'clientId' | 'params' | 'scopes' | 'resource' | 'expiresAt'
> & {
  access: Uint8Array;
  refresh: Uint8Array | null;
};

const IDLE_MARKER = 'reads tracked since';

async function eraseFrom(
  { name, erasure = {} }: Table,
  userId: string,
  transaction: Transaction,
): Promise<void> {
  for (const [columnName, action] of Object.entries(erasure)) {
    const [table, column] = [Prisma.raw(name), Prisma.raw(columnName)];
    if (action === 'delete row')
      await transaction.$executeRaw`DELETE FROM ${table} WHERE ${column} = ${userId}`;
    if (action === 'set null')
      await transaction.$executeRaw`UPDATE ${table} SET ${column} = NULL WHERE ${column} = ${userId}`;
  }
}

/** The ways a connection is deleted, each with its events and its revocation in the same transaction. */
@Injectable()
export class RemovalsRepository {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
    private readonly sealer: TokenSealer,
    private readonly endings: EndingsRepository,
    private readonly revocations: RevocationsRepository,
    @Inject(DECLARED_TABLES) private readonly tables: Table[],
  ) {}

  /** False if there was no such connection. Even then, it ends what was about to make one. */
  disconnect(selector: ConnectionSelector, cause: Cause): Promise<boolean> {
    const { userId, provider, workspace } = selector;
    return this.database.transaction(async (transaction) => {
      await this.endings.markDisconnect(selector, transaction);
      const rows = await transaction.connection.findMany({
        where: { userId, provider },
        select: { id: true, workspace: true, status: true },
      });
      const row = choose(rows, workspace);
      if (row) await this.remove(transaction, Prisma.sql`id = ${row.id}::uuid`, cause);
      // A flow may yet lead to another workspace than the one named. Then it is judged when it gets there.
      if (!workspace)
        for (const { onDisconnect } of this.tables) await onDisconnect?.(transaction, { userId, provider });
      return row !== undefined;
    });
  }

  /** One transaction across all that names the user, so that none of it outlives the rest. */
  async eraseUser(userId: string, actor: Actor): Promise<void> {
    await this.events.forgetActivity(userId);
    await this.database.transaction(async (transaction) => {
      await this.events.beginErasure(userId, transaction);
      // First, since it waits for a sign-in that is making its session.
      await this.remove(transaction, Prisma.sql`user_id = ${userId}`, { actor, reason: 'erased' });
      for (const table of this.tables) await eraseFrom(table, userId, transaction);
      await this.events.record({ type: 'user.erased', userId, actor }, transaction);
      await this.events.forgetUser(userId, transaction);
    });
  }

  /** Reads are tracked only while the setting is on, so nothing is idle before it has been on for `days`. */
  deleteIdle(days: number, limit: number): Promise<number> {
    // A read is noted at most once an hour, so the last may have come that much later.
    const cutoff = Prisma.sql`now() - ${days} * interval '1 day' - interval '1 hour'`;
    const where = Prisma.sql`id = ANY(ARRAY(
      SELECT id FROM connections
      WHERE read_at < ${cutoff} AND (SELECT at FROM markers WHERE name = ${IDLE_MARKER}) < ${cutoff}
      ORDER BY read_at LIMIT ${limit} FOR UPDATE SKIP LOCKED))`;
    return this.database.transaction((transaction) => this.remove(transaction, where, { reason: 'idle' }));
  }

  async setReadsTracked(tracked: boolean): Promise<void> {
    const { marker } = this.database.prisma;
    if (tracked) await marker.createMany({ data: [{ name: IDLE_MARKER }], skipDuplicates: true });
    else await marker.deleteMany({ where: { name: IDLE_MARKER } });
  }

  async markRead(ids: string[]): Promise<void> {
    await this.database.prisma
      .$executeRaw`UPDATE connections SET read_at = now() WHERE id = ANY(${ids}::uuid[])`;
  }

  private async remove(
    transaction: Transaction,
    where: Prisma.Sql,
    { actor, reason }: Cause,
  ): Promise<number> {
    const rows = await transaction.$queryRaw<DeletedRow[]>`
      DELETE FROM connections WHERE ${where}
      RETURNING user_id AS "userId", provider, workspace, client_id AS "clientId", params, scopes, resource,
        expires_at AS "expiresAt", access_token AS access, refresh_token AS refresh`;
    for (const row of rows) {
      const { userId, provider, workspace } = row;
      const event = { userId, provider, workspace, actor, detail: { reason } };
      await this.events.record({ type: 'connection.deleted', ...event }, transaction);
      if (this.revocations.revoking.includes(provider)) await this.revokeLater(row, transaction);
    }
    return rows.length;
  }

  private async revokeLater(
    { access, refresh, ...grant }: DeletedRow,
    transaction: Transaction,
  ): Promise<void> {
    const owner = { userId: grant.userId, provider: grant.provider, workspace: grant.workspace };
    try {
      const accessToken = this.sealer.open(ACCESS_TOKEN, owner, access);
      const refreshToken = refresh ? this.sealer.open(REFRESH_TOKEN, owner, refresh) : undefined;
      await this.revocations.enqueue({ ...grant, accessToken, refreshToken }, transaction);
    } catch (error) {
      if (!(error instanceof UnreadableError)) throw error;
      const detail = { reason: 'unreadable', detail: error.message };
      await this.events.record({ type: 'revocation.failed', ...owner, detail }, transaction);
    }
  }
}
