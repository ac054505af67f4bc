import { Injectable } from '@nestjs/common';
import type { WriteBuffer } from '#concurrency';
import { Settings } from '#config';
import { RecentSet } from '../../events/audit/recent-set.js';
import { Background } from '../../server/runtime/background.js';
import { HOUR_MS } from '../../server/runtime/durations.js';
import { RemovalsRepository } from './rules/removals.repository.js';

const SWEEP_PAUSE_MS = 60_000;
const SWEEP_BATCH = 100;
const FLUSH_BATCH = 1000;

/** IDLE_DISCONNECT_DAYS: notes reads, off the request path, and disconnects what nobody reads. */
@Injectable()
export class IdleConnections {
  private readonly unwritten?: WriteBuffer<string>;
  private readonly notedThisHour?: RecentSet;

  constructor(
    private readonly removals: RemovalsRepository,
    background: Background,
    { idleDisconnectDays: days }: Settings,
  ) {
    background.repeat('idle connections', SWEEP_PAUSE_MS, () => this.sweep(days));
    if (days === undefined) return;
    this.notedThisHour = new RecentSet(2 ** 20);
    this.unwritten = background.writeLater('noting reads', 500, {
      write: (ids) => removals.markRead(ids),
      keyOf: (id) => id,
      maxBatch: FLUSH_BATCH,
    });
  }

  noteRead(connectionId: string): void {
    if (this.notedThisHour?.add(connectionId, String(Math.floor(performance.now() / HOUR_MS))))
      this.unwritten?.add(connectionId);
  }

  private async sweep(days: number | undefined): Promise<number> {
    await this.removals.setReadsTracked(days !== undefined);
    const removed = days === undefined ? 0 : await this.removals.deleteIdle(days, SWEEP_BATCH);
    return removed === SWEEP_BATCH ? 1000 : SWEEP_PAUSE_MS;
  }
}
