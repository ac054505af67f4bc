import { Injectable } from '@nestjs/common';
import { type Lease, LeasesRepository } from '../connections/rules/leases.repository.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { Background } from '../../server/runtime/background.js';
import { DatabaseContact } from './database-contact.js';
import { OnDemand } from './on-demand.js';
import { Refresher } from './refresher.js';

const IDLE_PAUSE_MS = 200;
const BUSY_PAUSE_MS = 20;
const MAX_CLAIM = 200;

/** Refreshes connections as they fall due. */
@Injectable()
export class Scheduler {
  constructor(
    private readonly leases: LeasesRepository,
    private readonly refresher: Refresher,
    private readonly onDemand: OnDemand,
    private readonly contact: DatabaseContact,
    providers: ProviderRegistry,
    background: Background,
  ) {
    background.repeatWhereDue('schedule', IDLE_PAUSE_MS, {
      providers: providers.all.map(({ name }) => name),
      findDue: (names) => leases.providersWithDue(names),
      step: (name) => this.step(name),
    });
  }

  private async step(provider: string): Promise<number | undefined> {
    const throttle = this.refresher.throttleOf(provider);
    // Callers who wait go first, but not always, or they could starve the grants that nobody is asking for.
    const yields = this.onDemand.isQueuingFor(provider) && Math.random() < 0.75;
    const places = yields ? 0 : throttle.take(MAX_CLAIM);
    if (places === 0) return BUSY_PAUSE_MS;
    let claimed: Lease[] = [];
    try {
      claimed = await this.leases.claimDue(provider, places, this.contact.terms(), throttle.tripped);
    } finally {
      throttle.giveBack(places - claimed.length);
    }
    for (const lease of claimed) void this.refresher.refresh(lease);
    return claimed.length >= places / 2 ? BUSY_PAUSE_MS : undefined;
  }
}
