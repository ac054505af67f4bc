import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, type DatabaseClock } from '#database';
import { hashSecret, randomSecret } from '#keyring';
import { type Failure, OSC, printable, type Provider, quote } from '#providers';
import { AppsService } from '../callers/apps/apps.service.js';
import { PageSessions } from '../callers/sessions/page-sessions.js';
import { SessionsRepository } from '../callers/sessions/sessions.repository.js';
import { EventLog } from '../events/event-log.js';
import type { ConnectionKey } from '../grants/connections/connection.js';
import { ConnectionsService, type IssuedGrant } from '../grants/connections/connections.service.js';
import { HeldWrites } from '../grants/connections/held-writes.js';
import { signedInUserId, workspaceOf } from '../grants/connections/osc-owner.js';
import { EndedError } from '../grants/connections/rules/endings.repository.js';
import { OwnersRepository } from '../grants/connections/rules/owners.repository.js';
import { ClientsService } from '../grants/providers/clients.service.js';
import { lateReplyMs } from '../grants/providers/late-replies.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { qualifiedId } from '../server/apps/user-id.js';
import { Problem } from '../server/http/problem.js';
import { basePathOf } from '../server/http/server-options.js';
import { Background } from '../server/runtime/background.js';
import { Logger } from '../server/runtime/logger.js';
import { callbackFieldsIn } from './callback-fields.js';
import { type Flow, FlowsRepository, type Outcome } from './flows.repository.js';
import type { CallbackInput } from './oauth.dto.js';

const EXCHANGE_ERRORS: Partial<Record<Failure['kind'], string>> = {
  temporary: 'provider_unavailable',
  suspended: 'workspace_suspended',
};

function unknownState(extras?: Problem['extras']): Problem {
  return new Problem(
    'invalid_state',
    'This sign-in is unknown, was cancelled, or was started more than 15 minutes ago.',
    extras,
  );
}

/** What happens when a browser comes back from a consent page. */
@Injectable()
export class CallbackService {
  constructor(
    private readonly flows: FlowsRepository,
    private readonly sessions: SessionsRepository,
    private readonly pageSessions: PageSessions,
    private readonly connections: ConnectionsService,
    private readonly owners: OwnersRepository,
    private readonly apps: AppsService,
    private readonly providers: ProviderRegistry,
    private readonly clients: ClientsService,
    private readonly heldWrites: HeldWrites,
    private readonly events: EventLog,
    private readonly background: Background,
    private readonly database: Database,
    private readonly settings: Settings,
    private readonly logger: Logger,
  ) {}

  /**
   * A refused callback leaves the flow untouched, so the right one can still finish it.
   * There is no outcome if another answer has settled the flow.
   */
  async handle(
    path: string,
    input: CallbackInput,
    bindings: string[],
    rawQuery: unknown,
  ): Promise<{ flow: Flow; outcome?: Outcome }> {
    const flow = await this.flowOfBrowser(input.state ?? '', bindings, path);
    // RFC 9700 §4.4: a code from one provider must never be sent to another.
    const provider = this.providers.of(flow.link ?? flow);
    if (path !== provider.name || !(await provider.acceptsCallback(input))) {
      throw new Problem(
        'provider_mismatch',
        'The answer came from another provider than the one that was asked.',
        await this.retryExtras(flow),
      );
    }
    return { flow, outcome: await this.answer(flow, provider, input, rawQuery) };
  }

  async flowOfBrowser(state: string, bindings: string[], path?: string): Promise<Flow> {
    const flow = await this.flows.findByState(state);
    if (!flow) throw unknownState(path === OSC ? await this.retryExtras() : undefined);
    // RFC 6749 §10.12: the state is good only in the browser that it was made for.
    if (!bindings.some((binding) => hashSecret(binding) === flow.browserHash)) {
      throw new Problem(
        'wrong_browser',
        'This sign-in was started in another browser, or cookies are blocked.',
        await this.retryExtras(flow),
      );
    }
    return flow;
  }

  async answer(
    flow: Flow,
    provider: Provider,
    input: CallbackInput,
    rawQuery?: unknown,
  ): Promise<Outcome | undefined> {
    const clock = await this.database.clock();
    // Deny, Back, Allow: the same state comes back, now with a code.
    const reconsidered =
      input.code && !input.error && flow.outcome?.error === 'access_denied' && flow.verifier;
    const first = await (reconsidered
      ? this.flows.reopen(flow)
      : this.flows.advance(flow, 'started', 'settling'));
    const answerHash = hashSecret(JSON.stringify([input.code, input.error]));
    if (!first) return this.outcomeOfDuplicate(input.state ?? '', answerHash);
    const callbackFields = callbackFieldsIn(provider, rawQuery);
    return this.settle({ ...flow, callbackFields, answerHash }, provider, input, clock);
  }

  /** For the browser that began the flow, which alone may see its link and its return URL. */
  async restartUrl(flow: Flow): Promise<string | undefined> {
    const { link, linkId, nonceHash, returnTo, reconnect } = flow;
    const base = basePathOf(this.settings);
    if (reconnect) return `${base}/`;
    if (flow.identifyOnly && returnTo) return returnTo.slice(new URL(returnTo).origin.length);
    if (linkId && !link?.completed) return `${base}/auth/connect/${linkId}`;
    if (!link && !nonceHash && returnTo)
      return `${base}/auth/signin?return_to=${encodeURIComponent(returnTo)}`;
    return (await this.retryExtras(flow)).retryUrl;
  }

  /** Where trying again begins: a flow that an application started has to be started there again. */
  private async retryExtras(flow?: Flow): Promise<Problem['extras']> {
    const { publicUrl, signInEnabled } = this.settings;
    if (flow?.identifyOnly || flow?.reconnect) return { retryUrl: await this.restartUrl(flow) };
    if (!flow || (!flow.link && flow.returnTo === `${publicUrl}/`)) {
      if (!signInEnabled) return {};
      // A bare sign-in gives the default application a grant, and the user may have meant another.
      return { retryUrl: basePathOf(this.settings) + ((await this.apps.any()) ? '/' : '/auth/signin') };
    }
    return { retryUrl: flow.returnTo ? new URL(flow.returnTo).origin : undefined };
  }

  private async settle(
    flow: Flow,
    provider: Provider,
    input: CallbackInput,
    clock: DatabaseClock,
  ): Promise<Outcome> {
    const { code, error, error_description: description } = input;
    if (error || !code) {
      if (error && provider.definition.clientErrors.includes(error)) {
        await this.clients.distrust(provider, flow.clientId);
      }
      return this.fail(flow, /^[\w.-]{1,64}$/.test(error ?? '') ? error : 'invalid_request', description);
    }
    if (!flow.link) {
      return this.background
        .keepAliveFor(this.signIn(flow, provider, code, clock))
        .catch((error: unknown) => {
          if (error instanceof EndedError) return this.fail(flow, 'disconnected');
          throw error;
        });
    }
    // The code is held, unexchanged, until the application says who is logged in in this browser.
    const outcome = { ticket: randomSecret() };
    await this.heldWrites.holdBriefly(() =>
      this.flows.settle(flow, {
        verifier: flow.verifier,
        callbackFields: flow.callbackFields,
        code,
        outcome,
      }),
    );
    return outcome;
  }

  private async signIn(flow: Flow, provider: Provider, code: string, clock: DatabaseClock): Promise<Outcome> {
    // Read first: once the code is spent, only what waits for the database may follow.
    const renewed = flow.reconnect && (await this.owners.owned(flow.reconnect.owner, flow.reconnect.id));
    if (flow.reconnect && !renewed) throw new EndedError('disconnected');
    const exchange = await this.clients.exchangeCode(provider, flow.clientId, code, flow.verifier ?? '');
    if (!exchange.ok) {
      const { kind, code: reason } = exchange.failure;
      return this.fail(flow, EXCHANGE_ERRORS[kind] ?? reason);
    }
    const signedIn = signedInUserId(exchange.tokens.accessToken);
    if (flow.identifyOnly) return this.identify(flow, signedIn);
    const grant: IssuedGrant = {
      userId: qualifiedId(flow.app, signedIn),
      provider,
      clientId: flow.clientId,
      tokens: exchange.tokens,
      requestedScopes: flow.scopes,
      cause: { reason: 'sign_in' },
      begunAt: flow.createdAt,
      callerIds: [],
      clock,
    };
    if (renewed) return this.reconnect(flow, renewed, grant);
    const { userId, workspace } = await this.connections.storeIssued(grant);
    const owner = { userId, workspace: workspace ?? '' };
    const outcome = { sessionId: randomSecret(), ticket: flow.nonceHash ? randomSecret() : undefined };
    // The code is spent, so a database that falters now must not leave the flow half finished.
    const stillConnected = await this.heldWrites.holdBriefly(() =>
      this.database.transaction(async (transaction) => {
        const created = await this.sessions.create(outcome.sessionId, owner, transaction);
        if (created) await this.flows.settle(flow, { outcome }, owner, transaction);
        return created;
      }),
    );
    if (stillConnected === false) throw new EndedError('disconnected');
    return outcome;
  }

  /** The tokens are dropped: the user came to look or to decide, and has given no application anything. */
  private async identify(flow: Flow, userId: string): Promise<Outcome> {
    const outcome = { pageSessionId: randomSecret() };
    await this.heldWrites.holdBriefly(async () => {
      await this.pageSessions.create(outcome.pageSessionId, userId);
      await this.flows.settle(flow, { outcome });
    });
    return outcome;
  }

  /** No application vouches for this consent, so it only replaces a grant of the same OSC user for the same workspace. */
  private async reconnect(flow: Flow, connection: ConnectionKey, grant: IssuedGrant): Promise<Outcome> {
    if (
      grant.userId !== flow.reconnect?.owner ||
      workspaceOf(OSC, grant.tokens.accessToken) !== connection.workspace
    )
      return this.fail(flow, 'wrong_account');
    await this.connections.storeIssued({ ...grant, userId: connection.userId });
    await this.heldWrites.holdBriefly(() => this.flows.settle(flow, { outcome: {} }));
    return {};
  }

  private async fail(flow: Flow, error?: string, description?: string): Promise<Outcome> {
    const outcome = { error, description: description && printable(description, 300) };
    const type = error === 'access_denied' ? 'flow.denied' : 'flow.failed';
    const detail = { app: flow.app, reason: error, description: description && quote(description, [], 300) };
    if (description || type === 'flow.failed')
      this.logger[type === 'flow.failed' ? 'warn' : 'info'](
        { provider: flow.provider, ...detail },
        'A flow ended without a grant.',
      );
    await this.heldWrites.holdBriefly(async () => {
      await this.flows.settle(flow, { outcome, ...(type === 'flow.denied' && { verifier: flow.verifier }) });
      await this.events.recordOutcome(
        { type, userId: flow.link?.userId, provider: flow.provider, detail },
        flow.createdAt,
      );
    });
    return outcome;
  }

  /** A callback with this state arrived before, perhaps at another replica, and may still be at work. */
  private async outcomeOfDuplicate(state: string, answerHash: string): Promise<Outcome | undefined> {
    const giveUpAt = performance.now() + lateReplyMs(this.settings.providerTimeoutMs) + 2000;
    do {
      const flow = await this.flows.findByState(state);
      if (!flow) throw unknownState();
      // A replica of an earlier release notes no answer.
      if (flow.outcome && flow.stage !== 'settling')
        return (flow.answerHash ?? answerHash) === answerHash ? flow.outcome : undefined;
      await sleep(100);
    } while (performance.now() < giveUpAt);
    return { error: 'server_error' };
  }
}
