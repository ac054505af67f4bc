import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { SingleFlight } from '#concurrency';
import type { ProviderDefinition } from '#providers';
import { Background } from '../../server/runtime/background.js';
import { Meters } from '../../server/runtime/meters.js';
import { PROVIDER_DEFINITIONS } from '../../server/runtime/runtime.js';
import { type Snapshot, takeSnapshot } from './snapshot.js';
import { StatusRepository } from './status.repository.js';

@Injectable()
export class StatusService implements OnApplicationShutdown {
  private readonly snapshots = new SingleFlight<Snapshot>();

  constructor(
    private readonly repository: StatusRepository,
    @Inject(PROVIDER_DEFINITIONS) private readonly definitions: ProviderDefinition[],
    private readonly meters: Meters,
    private readonly background: Background,
  ) {
    background.repeat('folding counts', 15_000, () => repository.foldConnectionCounts());
    background.repeat('call counts', 3000, () => this.saveCalls());
  }

  snapshot(): Promise<Snapshot> {
    return this.snapshots.run('', () => takeSnapshot(this.repository, this.definitions));
  }

  onApplicationShutdown(): Promise<void> {
    return this.saveCalls().catch((error: unknown) => this.background.report('call counts', error));
  }

  /** These feed only a chart, so counts that the database does not take are dropped. */
  private async saveCalls(): Promise<void> {
    const counts = this.meters.takeCalls();
    if (Object.values(counts).some((count) => count > 0)) await this.repository.addCalls(counts);
  }
}
