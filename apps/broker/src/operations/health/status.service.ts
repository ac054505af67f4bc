import { Inject, Injectable } from '@nestjs/common';
import { SingleFlight } from '#concurrency';
import type { ProviderDefinition } from '#providers';
import { Background } from '../../server/runtime/background.js';
import { PROVIDER_DEFINITIONS } from '../../server/runtime/runtime.js';
import { type Snapshot, takeSnapshot } from './snapshot.js';
import { StatusRepository } from './status.repository.js';

@Injectable()
export class StatusService {
  private readonly snapshots = new SingleFlight<Snapshot>();

  constructor(
    private readonly repository: StatusRepository,
    @Inject(PROVIDER_DEFINITIONS) private readonly definitions: ProviderDefinition[],
    background: Background,
  ) {
    background.repeat('folding counts', 15_000, () => repository.foldConnectionCounts());
  }

  snapshot(): Promise<Snapshot> {
    return this.snapshots.run('', () => takeSnapshot(this.repository, this.definitions));
  }
}
