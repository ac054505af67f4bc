import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, type Transaction } from '#database';
import { hashSecret } from '#keyring';
import { type Instance, isSame } from './counting.js';

const UNKNOWN_FOR_MS = 10 * 60_000;
/** OSC does not promise that its list is up to date. But what it has made and does not list may have been deleted. */
const DONE_FOR_MS = 60_000;

export interface Reservation extends Instance {
  id: string;
}

export interface Claim {
  workspace: string;
  wanted: Instance;
  /** On the database's clock, a time before OSC was asked for its lists. */
  since: Date;
  isListed: boolean;
  /** The longest that OSC's reply will be waited for. */
  replyMs: number;
  /** Throws if there is no room beside these. */
  judge(reserved: Reservation[]): void;
}

/**
 * A reservation that OSC's list has shown is not deleted but given an end. A list that was asked for before that
 * end may lack its instance, so whoever holds such a list goes on counting the reservation.
 */
@Injectable()
export class ReservationsRepository {
  constructor(private readonly database: Database) {}

  async open(workspace: string): Promise<{ at: Date; open: Reservation[] }> {
    const at = await this.database.timeIn();
    return { at, open: await this.countingSince(at, workspace, this.database.prisma) };
  }

  /** Gives the reservation's id, or what the judge threw. */
  reserve(claim: Claim): Promise<string | Error> {
    const { workspace, wanted, since, isListed, replyMs } = claim;
    const [id, workspaceHash] = [randomUUID(), hashSecret(workspace)];
    return this.database.transaction(async (transaction) => {
      await lockUntilCommit(transaction, `reservations in ${workspaceHash}`);
      const reserved = await this.countingSince(since, workspace, transaction);
      try {
        claim.judge(reserved);
      } catch (refusal) {
        return refusal as Error;
      }
      const rivals = reserved.filter((each) => isSame(each, wanted)).map((each) => each.id);
      await transaction.$executeRaw`
        WITH rivals AS (UPDATE reservations SET contested = true WHERE id = ANY(${rivals}::uuid[]))
        INSERT INTO reservations (id, workspace_hash, service_id, name, replicas, contested, awaited_until, counts_until)
        VALUES (${id}::uuid, ${workspaceHash}, ${wanted.serviceId}, ${wanted.name}, ${wanted.replicas},
          ${isListed || rivals.length > 0}, now() + ${replyMs} * interval '1 ms',
          now() + ${UNKNOWN_FOR_MS} * interval '1 ms')`;
      return id;
    });
  }

  /** Ends those that a list, asked for after `since`, has shown. Gives the ids of those that it ended. */
  async endShown(ids: string[], since: Date): Promise<string[]> {
    if (ids.length === 0) return [];
    const ended = await this.database.prisma.$queryRaw<{ id: string }[]>`
      UPDATE reservations SET counts_until = least(counts_until, now())
      WHERE id = ANY(${ids}::uuid[]) AND (NOT contested OR awaited_until <= ${since})
      RETURNING id`;
    return ended.map(({ id }) => id);
  }

  /** Its call has been answered or given up. Unless the work `isDone`, it may be. */
  async stopAwaiting(id: string, isDone: boolean): Promise<void> {
    await this.database.prisma.$executeRaw`
      UPDATE reservations SET awaited_until = date_trunc('milliseconds', now()),
        counts_until = least(counts_until, now() + ${isDone ? DONE_FOR_MS : UNKNOWN_FOR_MS} * interval '1 ms')
      WHERE id = ${id}::uuid`;
  }

  /** OSC has not done the work, and never will. */
  async cancel(id: string): Promise<void> {
    await this.database.prisma.reservation.deleteMany({ where: { id } });
  }

  private countingSince(since: Date, workspace: string, db: Transaction): Promise<Reservation[]> {
    return db.reservation.findMany({
      where: { workspaceHash: hashSecret(workspace), countsUntil: { gte: since } },
      select: { id: true, serviceId: true, name: true, replicas: true },
    });
  }
}
