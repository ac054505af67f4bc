import { Injectable } from '@nestjs/common';
import type { WriteBuffer } from '#concurrency';
import { Database } from '#database';
import { Background } from '../server/runtime/background.js';

const FLUSH_PAUSE_MS = 500;
const PRECISION_MS = 60_000;

/** When each API key and each entry of the callers file was last used, to the minute. */
@Injectable()
export class LastUses {
  private readonly unwritten: WriteBuffer<string>;
  private readonly writtenLately = new Set<string>();

  constructor(
    private readonly database: Database,
    background: Background,
  ) {
    this.unwritten = background.writeLater('last uses', FLUSH_PAUSE_MS, {
      write: (ids) => this.write(ids),
      keyOf: (id) => id,
    });
  }

  note(callerId: string): void {
    if (!this.writtenLately.has(callerId)) this.unwritten.add(callerId);
  }

  async of(callerIds: string[]): Promise<Map<string, Date>> {
    const rows = await this.database.prisma.callerUse.findMany({ where: { callerId: { in: callerIds } } });
    return new Map(rows.map(({ callerId, at }) => [callerId, at]));
  }

  private async write(ids: string[]): Promise<void> {
    // Sorted, so that replicas lock the rows in one order.
    await this.database.prisma.$executeRaw`
      INSERT INTO caller_uses (caller_id, at) SELECT unnest(${ids.toSorted()}::text[]), now()
      ON CONFLICT (caller_id) DO UPDATE SET at = excluded.at`;
    for (const id of ids) this.writtenLately.add(id);
    setTimeout(() => ids.forEach((id) => this.writtenLately.delete(id)), PRECISION_MS).unref();
  }
}
