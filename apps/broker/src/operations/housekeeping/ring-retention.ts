import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, Prisma } from '#database';
import { Background } from '../../server/runtime/background.js';
import { DAY_MS } from '../../server/runtime/durations.js';
import { SLOTS, slotSpanMs } from '../../events/audit/deliveries/slots.js';
import { TABLES } from '../tables.js';

const PAUSE_MS = 60_000;
const BATCH_SIZE = 5000;
/** Whoever wants the slot meanwhile waits behind it, so it gives up at once and tries again in a minute. */
const LOCK_WAIT = '50ms';
const LOCK_NOT_AVAILABLE = '55P03';
const NOT_PERMITTED = '42501';

interface Ring {
  name: string;
  idAt: string;
}

interface SlotState {
  slot: number;
  expired: boolean;
  /** It holds rows that should have gone a whole slot ago, beside some that must stay: the retention has changed. */
  overdue: boolean;
}

/** Gives the disk back a slot at a time, at the same cost however many rows that is. */
@Injectable()
export class RingRetention {
  private readonly keepMs: number;

  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
    background: Background,
  ) {
    this.keepMs = settings.auditRetentionDays * DAY_MS;
    const rings = TABLES.flatMap(({ name, ring }) => (ring ? { name, ...ring } : []));
    background.repeat('retention', PAUSE_MS, async () => {
      let more = false;
      for (const ring of rings) more = (await this.sweep(ring)) || more;
      return more ? 50 : PAUSE_MS;
    });
  }

  /** True if there is more to do. */
  private async sweep(ring: Ring): Promise<boolean> {
    const table = Prisma.raw(ring.name);
    const overdueMs = this.keepMs + 1.5 * slotSpanMs(this.settings.auditRetentionDays);
    const states = await this.database.prisma.$queryRaw<SlotState[]>`
      SELECT slot,
        (SELECT id FROM ${table} WHERE (id & 15) = slot ORDER BY id DESC LIMIT 1) < ${idAgo(ring, this.keepMs)} AS expired,
        (SELECT id FROM ${table} WHERE (id & 15) = slot ORDER BY id LIMIT 1) < ${idAgo(ring, overdueMs)} AS overdue
      FROM generate_series(0, ${SLOTS - 1}::integer) slot`;
    let more = false;
    for (const { slot, expired, overdue } of states) {
      const byRows = expired ? !(await this.truncate(ring, slot)) : overdue;
      if (byRows) more = (await this.deleteRows(ring, slot)) === BATCH_SIZE || more;
    }
    return more;
  }

  /** False if this role may not. */
  private async truncate({ name, idAt }: Ring, slot: number): Promise<boolean> {
    const table = `${name}_${String(slot).padStart(2, '0')}`;
    try {
      // One statement, so that a replica that stalls holds no lock. It looks again, since a row may have come since.
      await this.database.pool.query(`DO $$ BEGIN
        SET LOCAL lock_timeout = '${LOCK_WAIT}';
        LOCK ${table};
        IF (SELECT max(id) FROM ${table}) < ${idAt}(now() - ${this.keepMs} * interval '1 ms') THEN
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

  private deleteRows(ring: Ring, slot: number): Promise<number> {
    const table = Prisma.raw(ring.name);
    return this.database.prisma.$executeRaw`
      DELETE FROM ${table} WHERE (id & 15) = ${slot} AND id = ANY(ARRAY(
        SELECT id FROM ${table} WHERE (id & 15) = ${slot} AND id < ${idAgo(ring, this.keepMs)}
        ORDER BY id LIMIT ${BATCH_SIZE} FOR UPDATE SKIP LOCKED))`;
  }
}

function idAgo({ idAt }: Ring, ms: number): Prisma.Sql {
  return Prisma.sql`${Prisma.raw(idAt)}(now() - ${ms} * interval '1 ms')`;
}
