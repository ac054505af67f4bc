import { Injectable } from '@nestjs/common';
import { Database, type Rows } from '#database';
import { hashSecret } from '#keyring';
import { type Failure, ProviderError } from '#providers';
import { type Caller, requireProvider } from '../api-keys/caller.js';
import type { Connection } from '../connections/connection.js';
import { ConnectionsService, WrongOwnerError } from '../connections/connections.service.js';
import { EventLog } from '../events/event-log.js';
import { Problem } from '../http/problem.js';
import { ClientsService } from '../providers/clients.service.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { type Flow, FlowsRepository } from './flows.repository.js';
import type { Redemption } from './oauth.dto.js';

function fits(flow: Flow, { nonce, userId }: Redemption): boolean {
  return flow.link
    ? userId === flow.link.userId
    : nonce !== undefined && hashSecret(nonce) === flow.nonceHash;
}

/** Tells an application's backend who finished a browser flow. */
@Injectable()
export class TicketsService {
  constructor(
    private readonly flows: FlowsRepository,
    private readonly connections: ConnectionsService,
    private readonly providers: ProviderRegistry,
    private readonly clients: ClientsService,
    private readonly events: EventLog,
    private readonly database: Database,
  ) {}

  async redeem(caller: Caller, redemption: Redemption): Promise<Connection> {
    if ((redemption.nonce === undefined) === (redemption.userId === undefined)) {
      throw new Problem(
        'invalid_request',
        'Give either nonce (after a sign-in) or userId (after a connect link).',
      );
    }
    const flow = await this.flows.findByTicket(redemption.ticket);
    if (flow) requireProvider(caller, flow.provider);
    // Spent before it is compared, so a wrong guess burns the flow.
    if (!flow || !(await this.flows.advance(flow, 'settled', 'redeemed'))) {
      throw new Problem(
        'invalid_ticket',
        'The ticket is unknown, used or more than 5 minutes old. Start again.',
      );
    }
    if (!fits(flow, redemption)) {
      return this.burn(
        flow,
        caller,
        'The flow was started for another user or browser, and is now void. Start again.',
      );
    }
    if (flow.link) return this.connect(flow, flow.link, caller);
    return this.connections.get({
      userId: flow.userId ?? '',
      provider: flow.provider,
      workspace: flow.workspace ?? '',
    });
  }

  private async connect(flow: Flow, link: Rows.ConnectLink, caller: Caller): Promise<Connection> {
    const { clientId, code = '', verifier = '', scopes: requestedScopes } = flow;
    const clock = await this.database.clock();
    const exchange = await this.clients.exchangeCode(
      this.providers.get(flow.provider),
      clientId,
      code,
      verifier,
    );
    if (!exchange.ok) throw await this.exchangeFailed(flow, exchange.failure);
    try {
      const grant = {
        userId: link.userId,
        provider: flow.provider,
        tokens: exchange.tokens,
        cause: { actor: caller, reason: 'link' },
      };
      const connection = await this.connections.storeIssued({ ...grant, clientId, requestedScopes, clock });
      await Promise.all([this.flows.completeLink(link), this.flows.dropHeldCode(flow)]);
      return connection;
    } catch (error) {
      if (!(error instanceof WrongOwnerError)) throw error;
      return this.burn(
        flow,
        caller,
        'Another OSC user gave the consent than the one that this osc: user id names.',
      );
    }
  }

  private async exchangeFailed(flow: Flow, failure: Failure): Promise<Error> {
    if (failure.kind === 'temporary' || failure.kind === 'client') {
      // The code may well be unspent, so the same ticket can be tried again.
      await this.flows.advance(flow, 'redeemed', 'settled');
      return new ProviderError(failure);
    }
    await this.flows.dropHeldCode(flow);
    const code = failure.kind === 'suspended' ? 'workspace_suspended' : 'invalid_ticket';
    return new Problem(code, `The provider refused the code; start again. ${failure.detail}`);
  }

  private async burn(flow: Flow, actor: Caller, detail: string): Promise<never> {
    const userId = flow.link?.userId ?? flow.userId ?? undefined;
    await this.events.record({ type: 'ticket.mismatch', userId, provider: flow.provider, actor });
    await this.flows.dropHeldCode(flow);
    throw new Problem('ticket_mismatch', detail);
  }
}
