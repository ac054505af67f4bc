import { Injectable } from '@nestjs/common';
import { withDeadline } from '#concurrency';
import type { Connection, ConnectionSelector } from '../connections/connection.js';
import { ConnectionsService } from '../connections/connections.service.js';
import { LeasesRepository } from '../connections/rules/leases.repository.js';
import { TokenReader } from '../connections/token-reader.js';
import { Problem } from '../../server/http/problem.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { DatabaseContact } from './database-contact.js';
import { Refresher } from './refresher.js';

/** An operator's "refresh now": under a lease like any other, but regardless of backoff and suspension. */
@Injectable()
export class ManualRefresh {
  constructor(
    private readonly reader: TokenReader,
    private readonly leases: LeasesRepository,
    private readonly refresher: Refresher,
    private readonly contact: DatabaseContact,
    private readonly connections: ConnectionsService,
    private readonly providers: ProviderRegistry,
  ) {}

  /** The connection afterwards; its `lastError` says if the refresh failed, or is overdue. */
  async refresh(selector: ConnectionSelector): Promise<Connection> {
    const throttle = this.refresher.throttleOf(this.providers.get(selector.provider).name);
    const { id, status, workspace } = await this.reader.read(selector);
    if (status === 'needs_reconnect' || !(await this.leases.stateOf(id))?.renewable) {
      throw new Problem(
        'reconnect_required',
        'This connection has no live refresh token. The user must connect again.',
      );
    }
    const lease = await this.leases.claimNow(id, this.contact.terms());
    if (!lease)
      throw new Problem('provider_unavailable', 'A refresh is under way already. Look again in a moment.');
    throttle.takeRegardless();
    await withDeadline(this.refresher.refresh(lease), this.contact.timing.leaseMs);
    return this.connections.get({ ...selector, workspace });
  }
}
