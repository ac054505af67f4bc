import { Injectable } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { AppsService } from '../callers/apps/apps.service.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { Pages } from '../server/pages/pages.js';
import { CallbackService } from './callback.service.js';
import type { Flow, Outcome } from './flows.repository.js';
import { explainOutcome, type Notice, RECONNECTED } from './outcomes.js';
import { isHome, withOutcome } from './return-url.js';
import { Notices } from './sessions/notices.js';

/** Where a browser goes, or what it is shown, once its flow is settled. */
@Injectable()
export class FlowEnds {
  constructor(
    private readonly callbacks: CallbackService,
    private readonly providers: ProviderRegistry,
    private readonly apps: AppsService,
    private readonly notices: Notices,
    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  wayBack(
    reply: FastifyReply,
    returnTo: string,
    { link, nonceHash, reconnect }: Flow,
    { ticket, error, description }: Outcome,
  ): string {
    const notice = error ? explainOutcome(error, description) : reconnect && RECONNECTED;
    if (notice && isHome(returnTo, this.settings)) this.notices.leave(reply, notice);
    // Where the flow gives no ticket, a parameter of that name is the application's own.
    return withOutcome(returnTo, { ...((link || nonceHash) && { ticket }), error });
  }

  async showOutcome(
    reply: FastifyReply,
    flow: Flow,
    { ticket, error = '', description }: Outcome,
  ): Promise<void> {
    if (!ticket) return this.showFailure(reply, flow, explainOutcome(error, description));
    const { displayName } = this.providers.get(flow.provider).definition;
    this.pages.send(reply, 'oauth/links/ticket', {
      ticket,
      tool: flow.link?.requestedBy,
      displayName,
      spent: flow.stage === 'redeemed',
      application: await this.apps.titleOf(flow.app),
    });
  }

  async showFailure(reply: FastifyReply, flow: Flow, notice: Notice): Promise<void> {
    const retry = await this.callbacks.restartUrl(flow);
    // Only the application can begin a flow that has a nonce, or make a new link.
    const atApplication = retry !== undefined && URL.canParse(retry);
    const advice = atApplication
      ? 'To start again, go back to the application.'
      : flow.link && !retry && `To start again, ask ${flow.link.requestedBy} for a new link.`;
    const retryLabel = atApplication ? 'Go to the application' : 'Start again';
    this.pages.send(reply.status(400), 'server/pages/views/problem', {
      ...notice,
      advice,
      retry,
      retryLabel,
      application: await this.apps.titleOf(flow.app),
    });
  }
}
