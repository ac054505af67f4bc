import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, Prisma } from '#database';
import { Background } from '../../../server/runtime/background.js';
import { DAY_MS } from '../../../server/runtime/durations.js';
import { SLOTS, slotSpanMs } from './slots.js';

const PAUSE_MS = 60_000;
const BATCH_SIZE = 5000;
/** Whoever wants the slot meanwhile waits behind it, so it gives up at once and tries again in a minute. */
const LOCK_WAIT = '50ms';
const LOCK_NOT_AVAILABLE = '55P03';
const NOT_PERMITTED = '42501';

interface SlotState {
  slot: number;
  expired: boolean;
  /** It holds rows that should have gone a whole slot ago, beside some that must stay: the retention has changed. */
  overdue: boolean;
}

/** Gives the disk back a slot at a time, at the same cost however many rows that is. */
@Injectable()
export class DeliveryRetention {
  private readonly keepMs: number;

  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
    background: Background,
  ) {
    this.keepMs = settings.auditRetentionDays * DAY_MS;
    background.repeat('delivery retention', PAUSE_MS, () => this.sweep());
  }

  private async sweep(): Promise<number> {
    const overdueMs = this.keepMs + 1.5 * slotSpanMs(this.settings.auditRetentionDays);
    const states = await this.database.prisma.$queryRaw<SlotState[]>`
      SELECT slot,
        (SELECT id FROM deliveries WHERE (id & 15) = slot ORDER BY id DESC LIMIT 1) < ${idAgo(this.keepMs)} AS expired,
        (SELECT id FROM deliveries WHERE (id & 15) = slot ORDER BY id LIMIT 1) < ${idAgo(overdueMs)} AS overdue
      FROM generate_series(0, ${SLOTS - 1}::integer) slot`;
    let more = false;
    for (const { slot, expired, overdue } of states) {
      const byRows = expired ? !(await this.truncate(slot)) : overdue;
      if (byRows) more = (await this.deleteRows(slot)) === BATCH_SIZE || more;
    }
    return more ? 50 : PAUSE_MS;
  }

  /** False if this role may not. */
  private async truncate(slot: number): Promise<boolean> {
    const table = `deliveries_${String(slot).padStart(2, '0')}`;
    try {
      // One statement, so that a replica that stalls holds no lock. It looks again, since a row may have come since.
      await this.database.pool.query(`DO $$ BEGIN
        SET LOCAL lock_timeout = '${LOCK_WAIT}';
        LOCK ${table};
        IF (SELECT max(id) FROM ${table}) < delivery_id_at(now() - ${this.keepMs} * interval '1 ms') THEN
          TRUNCATE ${table};
        END IF;
      END $$`);
    } catch (error) {
      const { code } = error as { code?: string };
      if (code === NOT_PERMITTED) return false;
      if (code !== LOCK_NOT_AVAILABLE) throw error;
    }
    return true;
  }

  private deleteRows(slot: number): Promise<number> {
    return this.database.prisma.$executeRaw`
      DELETE FROM deliveries WHERE (id & 15) = ${slot} AND id = ANY(ARRAY(
        SELECT id FROM deliveries WHERE (id & 15) = ${slot} AND id < ${idAgo(this.keepMs)}
        ORDER BY id LIMIT ${BATCH_SIZE} FOR UPDATE SKIP LOCKED))`;
  }
}

export function idAgo(ms: number): Prisma.Sql {
  return Prisma.sql`delivery_id_at(now() - ${ms} * interval '1 ms')`;
}
