import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, Prisma } from '#database';
import { Background } from '../../server/runtime/background.js';
import type { Table } from '../../server/runtime/table.js';
import { TABLES } from '../tables.js';

const SWEEP_PAUSE_MS = 60_000;
const BATCH_SIZE = 5000;

/** Deletes what has run out. Nothing relies on it for safety: every lookup checks the time itself. */
@Injectable()
export class Sweeper {
  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
    background: Background,
  ) {
    background.repeat('sweep', SWEEP_PAUSE_MS, () => this.sweep());
  }

  private async sweep(): Promise<number> {
    let more = false;
    for (const table of TABLES) more = (await this.deleteBatch(table)) === BATCH_SIZE || more;
    return more ? 50 : SWEEP_PAUSE_MS;
  }

  private async deleteBatch({ name, expiry }: Table): Promise<number> {
    if (!expiry) return 0;
    const [table, column] = [Prisma.raw(name), Prisma.raw(expiry.column)];
    const keepMs = typeof expiry.keepMs === 'function' ? expiry.keepMs(this.settings) : (expiry.keepMs ?? 0);
    return this.database.prisma.$executeRaw`
      DELETE FROM ${table} WHERE ctid = ANY(ARRAY(
        SELECT ctid FROM ${table} WHERE ${column} < now() - ${keepMs} * interval '1 ms'
        ORDER BY ${column} LIMIT ${BATCH_SIZE} FOR UPDATE SKIP LOCKED))`;
  }
}
