import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database } from '#database';
import type { Failure, Provider } from '#providers';
import { ConnectionsService, type IssuedGrant } from '../../grants/connections/connections.service.js';
import {
  EndedError,
  type Ending,
  EndingsRepository,
} from '../../grants/connections/rules/endings.repository.js';
import { HeldWrites } from '../../grants/connections/held-writes.js';
import { EventLog } from '../../events/event-log.js';
import { storedAccount } from '../../grants/providers/accounts.js';
import { ClientsService } from '../../grants/providers/clients.service.js';
import { endsWithin, lateReplyMs, renewingMeanwhile } from '../../grants/providers/late-replies.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { Revoker } from '../../grants/revocation/revoker.js';
import { Background } from '../../server/runtime/background.js';
import { Logger } from '../../server/runtime/logger.js';
import type { DeviceStatus } from './device.dto.js';
import { type DeviceFlow, DeviceRepository } from './device.repository.js';

const POLL_PAUSE_MS = 500;
const MAX_CONCURRENT = 50;
const SLOW_DOWN_SECONDS = 5;

const ENDINGS = new Map<string, DeviceStatus>([
  ['access_denied', 'denied'],
  // Microsoft's word for it.
  ['authorization_declined', 'denied'],
  ['expired_token', 'expired'],
]);

/** RFC 8628 §3.4 and §3.5. The flows are in the database, so any replica carries on after a restart. */
@Injectable()
export class DevicePoller {
  private readonly timeoutMs: number;
  private readonly leaseMs: number;

  constructor(
    private readonly repository: DeviceRepository,
    private readonly connections: ConnectionsService,
    private readonly endings: EndingsRepository,
    private readonly revoker: Revoker,
    private readonly clients: ClientsService,
    private readonly heldWrites: HeldWrites,
    private readonly events: EventLog,
    private readonly database: Database,
    private readonly background: Background,
    private readonly logger: Logger,
    settings: Settings,
    providers: ProviderRegistry,
  ) {
    this.timeoutMs = settings.providerTimeoutMs;
    this.leaseMs = 4 * settings.providerTimeoutMs;
    background.drainWhereDue('device flows', POLL_PAUSE_MS, {
      providers: providers.all.map(({ name }) => name),
      findDue: (names) => repository.providersWithDue(names),
      maxConcurrent: MAX_CONCURRENT,
      claim: (name, count) => repository.claimDue(name, count, this.leaseMs),
      // A poll that is overdue goes on, and leaves its place to the next.
      handle: async (flow) => {
        const polled = this.poll(providers.get(flow.provider), flow);
        background.track('device flows', polled);
        await endsWithin(polled, this.timeoutMs);
      },
    });
  }

  private async poll(template: Provider, flow: DeviceFlow): Promise<void> {
    const clock = await this.database.clock();
    if (clock.now() >= flow.expiresAt.getTime()) return this.end(flow, 'expired', 'expired_token');
    const beginning = { begunAt: flow.createdAt, callerIds: [flow.apiKeyId] };
    const ending = await this.endings.find(flow, beginning);
    if (ending) return this.cancel(flow, ending);
    let provider: Provider;
    try {
      provider = storedAccount(template, flow);
    } catch {
      return this.end(flow, 'failed', 'params_refused');
    }
    const client = await this.clients.issuer(provider, flow.clientId);
    if (!client) return this.end(flow, 'failed', 'client_changed');
    await this.revoker.pausingRevocations(flow, async () => {
      const outcome = await renewingMeanwhile(
        provider.pollDevice(client, this.repository.openCode(flow), lateReplyMs(this.timeoutMs)),
        { afterMs: this.timeoutMs, everyMs: this.timeoutMs },
        () => this.repository.renew(flow, this.leaseMs),
      );
      if (!outcome.ok) return this.afterFailure(flow, outcome.failure);
      await this.store(flow, { ...beginning, provider, clock, tokens: outcome.tokens });
    });
  }

  private async store(
    flow: DeviceFlow,
    issued: Omit<IssuedGrant, 'userId' | 'clientId' | 'requestedScopes' | 'cause'>,
  ): Promise<void> {
    const { userId, clientId, scopes: requestedScopes } = flow;
    const cause = { actor: { id: flow.apiKeyId, name: flow.apiKeyName }, reason: 'device' };
    try {
      await this.connections.storeIssued({ ...issued, userId, clientId, requestedScopes, cause });
    } catch (error) {
      if (error instanceof EndedError) return this.cancel(flow, error.ending);
      this.background.report('device poll', error);
    }
    // Even if that is still waiting for the database: the code is spent, and must not be polled again.
    await this.heldWrites.holdBriefly(() => this.repository.finish(flow, 'completed', null));
  }

  private cancel(flow: DeviceFlow, ending: Ending): Promise<void> {
    return ending === 'erased' ? this.repository.delete(flow) : this.end(flow, 'failed', ending);
  }

  private afterFailure(flow: DeviceFlow, { kind, code, detail, retryAfterMs = 0 }: Failure): Promise<void> {
    const waiting = code === 'authorization_pending' || code === 'slow_down';
    const ending = kind === 'client' ? undefined : ENDINGS.get(code);
    if (!waiting && kind !== 'temporary')
      return this.end(flow, ending ?? 'failed', code, ending ? undefined : detail);
    const intervalSeconds = flow.intervalSeconds + (code === 'slow_down' ? SLOW_DOWN_SECONDS : 0);
    const pauseMs = Math.max(intervalSeconds * (waiting ? 1000 : 2000), retryAfterMs);
    return this.repository.pollAgain(flow, intervalSeconds, Math.round(pauseMs));
  }

  private async end(
    flow: DeviceFlow,
    status: DeviceStatus,
    reason: string,
    description?: string,
  ): Promise<void> {
    await this.repository.finish(flow, status, reason);
    const type = status === 'denied' ? 'flow.denied' : 'flow.failed';
    const { userId, provider, createdAt } = flow;
    const detail = { reason, description };
    if (description) this.logger.warn({ provider, ...detail }, 'A flow ended without a grant.');
    await this.events.recordOutcome({ type, userId, provider, detail }, createdAt);
  }
}
