import { Injectable } from '@nestjs/common';
import type { WriteBuffer } from '#concurrency';
import { Database } from '#database';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { Background } from '../../server/runtime/background.js';
import { Meters, REFRESH_OUTCOMES, type RefreshOutcome } from '../../server/runtime/meters.js';

const FLUSH_PAUSE_MS = 3000;

type Count = { provider: string; outcome: RefreshOutcome; count: number };

/** Counts refreshes: for Prometheus per replica, and by the minute in the database for the console. */
@Injectable()
export class RefreshCounter {
  private readonly unwritten: WriteBuffer<Count>;

  constructor(
    private readonly database: Database,
    private readonly meters: Meters,
    providers: ProviderRegistry,
    background: Background,
  ) {
    for (const { name: provider } of providers.all) {
      for (const outcome of REFRESH_OUTCOMES) meters.refreshes.inc({ provider, outcome }, 0);
    }
    this.unwritten = background.writeLater('refresh counts', FLUSH_PAUSE_MS, {
      write: (counts) => this.write(counts),
      keyOf: ({ provider, outcome }) => `${provider} ${outcome}`,
      // These feed only a chart, so counts that the database does not take are dropped.
      atMostOnce: true,
    });
  }

  count(provider: string, outcome: RefreshOutcome): void {
    this.meters.refreshes.inc({ provider, outcome });
    this.unwritten.add({ provider, outcome, count: 0 }).count++;
  }

  private async write(counts: Count[]): Promise<void> {
    await this.database.prisma.$executeRaw`
      INSERT INTO refresh_counts (minute, provider, outcome, count)
      SELECT date_trunc('minute', now()), provider, outcome, count
      FROM jsonb_to_recordset(${JSON.stringify(counts)}::jsonb) AS counted (provider text, outcome text, count int)
      ORDER BY provider, outcome
      ON CONFLICT (minute, provider, outcome) DO UPDATE SET count = refresh_counts.count + excluded.count`;
  }
}
