import { Injectable } from '@nestjs/common';
import { Database } from '#database';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { Background } from '../../server/runtime/background.js';
import { Meters, REFRESH_OUTCOMES, type RefreshOutcome } from '../../server/runtime/meters.js';

const FLUSH_PAUSE_MS = 3000;

/** Counts refreshes: for Prometheus per replica, and by the minute in the database for the console. */
@Injectable()
export class RefreshCounter {
  private readonly unwritten = new Map<
    string,
    { provider: string; outcome: RefreshOutcome; count: number }
  >();

  constructor(
    private readonly database: Database,
    private readonly meters: Meters,
    providers: ProviderRegistry,
    background: Background,
  ) {
    for (const { name: provider } of providers.all) {
      for (const outcome of REFRESH_OUTCOMES) meters.refreshes.inc({ provider, outcome }, 0);
    }
    background.repeat('refresh counts', FLUSH_PAUSE_MS, () => this.flush());
  }

  count(provider: string, outcome: RefreshOutcome): void {
    this.meters.refreshes.inc({ provider, outcome });
    const key = `${provider} ${outcome}`;
    this.unwritten.set(key, { provider, outcome, count: (this.unwritten.get(key)?.count ?? 0) + 1 });
  }

  /** These feed only a chart, so counts that the database does not take are dropped. */
  async flush(): Promise<void> {
    if (this.unwritten.size === 0) return;
    const counts = JSON.stringify([...this.unwritten.values()]);
    this.unwritten.clear();
    await this.database.prisma.$executeRaw`
      INSERT INTO refresh_counts (minute, provider, outcome, count)
      SELECT date_trunc('minute', now()), provider, outcome, count
      FROM jsonb_to_recordset(${counts}::jsonb) AS counted (provider text, outcome text, count int)
      ORDER BY provider, outcome
      ON CONFLICT (minute, provider, outcome) DO UPDATE SET count = refresh_counts.count + excluded.count`;
  }
}
