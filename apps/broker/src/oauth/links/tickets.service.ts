import { Injectable } from '@nestjs/common';
import { Database, isDatabaseOutage, type Rows } from '#database';
import { hashSecret } from '#keyring';
import { blamesClient, type Failure, ProviderError } from '#providers';
import type { Caller } from '../../callers/caller.js';
import type { ProviderLookup } from '../../callers/limits.js';
import type { Connection } from '../../grants/connections/connection.js';
import { ConnectionsService, WrongOwnerError } from '../../grants/connections/connections.service.js';
import { EndingsRepository } from '../../grants/connections/rules/endings.repository.js';
import { HeldWrites } from '../../grants/connections/held-writes.js';
import { EventLog } from '../../events/event-log.js';
import { Problem } from '../../server/http/problem.js';
import { Background } from '../../server/runtime/background.js';
import { ClientsService } from '../../grants/providers/clients.service.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { Revoker } from '../../grants/revocation/revoker.js';
import { beginningOf, type Flow, FlowsRepository } from '../flows.repository.js';
import type { Redemption } from '../oauth.dto.js';

function noncesIn({ nonce, nonces = [] }: Redemption): string[] {
  return nonce === undefined ? nonces : [nonce, ...nonces];
}

function fits({ link, nonceHash }: Flow, redemption: Redemption): boolean {
  const presented = noncesIn(redemption).map(hashSecret);
  const expected = link ? link.nonceHash : nonceHash;
  const nonceFits = expected ? presented.includes(expected) : presented.length === 0;
  return nonceFits && redemption.userId === link?.userId;
}

function refusal(failure: Failure): Error {
  if (failure.kind === 'temporary' || blamesClient(failure)) return new ProviderError(failure);
  const code = failure.kind === 'suspended' ? 'workspace_suspended' : 'invalid_ticket';
  return new Problem(code, `The provider refused the code; start again. ${failure.detail}`);
}

/** Tells an application's backend who finished a browser flow. */
@Injectable()
export class TicketsService implements ProviderLookup<Redemption> {
  readonly unknown = new Problem(
    'invalid_ticket',
    'The ticket is unknown, used or more than 5 minutes old. Start again.',
  );

  constructor(
    private readonly flows: FlowsRepository,
    private readonly connections: ConnectionsService,
    private readonly providers: ProviderRegistry,
    private readonly clients: ClientsService,
    private readonly endings: EndingsRepository,
    private readonly revoker: Revoker,
    private readonly heldWrites: HeldWrites,
    private readonly events: EventLog,
    private readonly background: Background,
    private readonly database: Database,
  ) {}

  ownerOf({ ticket }: Redemption): Promise<Flow | undefined> {
    return this.flows.findByTicket(ticket);
  }

  async redeem(caller: Caller, redemption: Redemption): Promise<Connection> {
    if (noncesIn(redemption).length === 0 && redemption.userId === undefined) {
      throw new Problem(
        'invalid_request',
        'Give nonce after a sign-in, userId after a connect link, or both if the link had a nonce.',
      );
    }
    const flow = await this.flows.findByTicket(redemption.ticket);
    // A caller's slip, unlike a wrong guess, leaves the ticket good.
    if (flow && !flow.link?.nonceHash && redemption.userId !== undefined && noncesIn(redemption).length > 0)
      throw new Problem(
        'invalid_request',
        'Give either nonce or userId: this ticket is not from a link with a nonce.',
      );
    // Spent before it is compared, so a wrong guess voids the flow.
    if (!flow || !(await this.flows.advance(flow, 'settled', 'redeemed'))) throw this.unknown;
    if (!fits(flow, redemption)) {
      return this.refuseMismatch(
        flow,
        caller,
        'The flow was started for another user or browser, and is now void. Start again.',
      );
    }
    try {
      const { link } = flow;
      if (link)
        return await this.background.keepAliveFor(
          this.revoker.pausingRevocations(link, () => this.connect(flow, link, caller)),
        );
      const { userId, provider, workspace } = flow;
      return await this.connections.get({ userId: userId ?? '', provider, workspace: workspace ?? '' });
    } catch (error) {
      // These come before the code is spent, so the same ticket can be tried again.
      if (error instanceof ProviderError || isDatabaseOutage(error)) {
        await this.heldWrites.holdBriefly(() => this.flows.advance(flow, 'redeemed', 'settled'));
      }
      if (!(error instanceof ProviderError)) throw error;
      const detail = `The ticket is still good, so redeem it again. ${error.message}`;
      throw new Problem('provider_unavailable', detail, { retryAfterMs: error.failure.retryAfterMs });
    }
  }

  /** The link is claimed first, so that of two flows begun from it only one connects. */
  private async connect(flow: Flow, link: Rows.ConnectLink, caller: Caller): Promise<Connection> {
    const { clientId, code = '', verifier = '', scopes: requestedScopes } = flow;
    const provider = this.providers.of(link);
    const clock = await this.database.clock();
    const { begunAt, callerIds } = beginningOf(link);
    if (await this.endings.find(link, { begunAt, callerIds }))
      throw new Problem(
        'invalid_ticket',
        'The link was cancelled by a disconnect or by the end of its API key.',
      );
    if (!(await this.flows.setLinkCompleted(link, true))) {
      throw new Problem('invalid_ticket', 'The link has been completed already, in another browser or tab.');
    }
    try {
      const exchange = await this.clients.exchangeCode(provider, clientId, code, verifier);
      if (!exchange.ok) throw refusal(exchange.failure);
      const cause = { actor: caller, reason: 'link' };
      const grant = {
        begunAt,
        callerIds: [...callerIds, caller.id],
        userId: link.userId,
        provider,
        tokens: exchange.tokens,
        callbackFields: flow.callbackFields,
        cause,
        clientId,
        requestedScopes,
        clock,
      };
      const connection = await this.connections.storeIssued(grant);
      await this.heldWrites.holdBriefly(() => this.flows.dropHeldCode(flow));
      return connection;
    } catch (error) {
      await this.heldWrites.holdBriefly(() => this.flows.setLinkCompleted(link, false));
      if (!(error instanceof WrongOwnerError)) throw error;
      return this.refuseMismatch(
        flow,
        caller,
        'Another OSC user gave the consent than the one that this osc: user id names.',
      );
    }
  }

  private async refuseMismatch(flow: Flow, actor: Caller, detail: string): Promise<never> {
    const userId = flow.link?.userId ?? flow.userId ?? undefined;
    await this.events.recordOutcome(
      { type: 'ticket.mismatch', userId, provider: flow.provider, actor },
      flow.createdAt,
    );
    await this.flows.dropHeldCode(flow);
    throw new Problem('ticket_mismatch', detail);
  }
}
