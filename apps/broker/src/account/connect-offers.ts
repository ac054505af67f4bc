import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { OSC } from '#providers';
import { AppsRepository } from '../callers/apps/apps.repository.js';
import { TicketsService } from '../oauth/links/tickets.service.js';
import { OAuthService } from '../oauth/oauth.service.js';
import type { Notice } from '../oauth/outcomes.js';
import { connectLink } from '../proxy/entrances/mcp/connect-link.js';
import { McpProfiles } from '../proxy/entrances/mcp/profiles.js';
import { APP_NAME, appOf, bareId, qualifiedId } from '../server/apps/user-id.js';
import { IDENTIFIER, TextField } from '../server/http/fields.js';
import { FormInput } from '../server/http/input.pipe.js';
import { problemOf } from '../server/http/problem-of.js';
import type { Grant } from './account.service.js';
import { userAsCaller } from './the-user.js';
import type { Viewer } from './viewers.js';

/** What an agent's link names. Anyone can write one. */
export class OfferFields extends FormInput {
  @TextField(IDENTIFIER, { optional: true }) connect?: string;
  @TextField(IDENTIFIER, { optional: true }) user?: string;
  /** Also whose `accountUrl` an unknown browser is sent to. */
  @TextField(APP_NAME, { optional: true }) app?: string;
}

export interface Offer {
  provider: string;
  displayName: string;
  userId: string;
  app?: string;
  /** Who is given the connection. */
  application: string;
  url: string;
}

export const NOT_YOURS: Notice = {
  title: 'That link is not for you',
  detail:
    'It was made for another user, or offers nothing that can be connected here. If it came from your own agent, sign out below and open it again.',
};

export function connectedNotice({ displayName }: Offer): Notice {
  return { title: `${displayName} is connected`, detail: 'You can go back to your agent.', done: true };
}

/** At OSC the agent may need another workspace than those that are connected. */
export function isTakenUp({ provider, userId }: Offer, grants: Grant[]): boolean {
  return (
    provider !== OSC &&
    grants.some((each) => each.provider === provider && each.userId === userId && !each.needsConsent)
  );
}

/** Lets a user connect a server of the MCP gateway from their own page, which stands in for the application. */
@Injectable()
export class ConnectOffers {
  constructor(
    private readonly profiles: McpProfiles,
    private readonly oauth: OAuthService,
    private readonly tickets: TicketsService,
    private readonly apps: AppsRepository,
    private readonly settings: Settings,
  ) {}

  /** Undefined unless the link is this viewer's. An id from OSC's sign-in is the same person in every application. */
  async find({ connect = '', user = '', app }: OfferFields, viewer: Viewer): Promise<Offer | undefined> {
    const server = this.profiles.serverOf(connect);
    const userId = qualifiedId(app, user);
    const isTheirs = viewer.linkedBy ? viewer.userId === userId : bareId(viewer.userId) === user;
    if (!server || !isTheirs) return undefined;
    const application = await this.titleOf(appOf(userId));
    if (application === undefined) return undefined;
    const { provider, displayName } = server;
    return {
      provider,
      displayName,
      userId,
      app,
      application,
      url: connectLink(this.settings, provider, userId),
    };
  }

  /** Returns the URL of the consent page. The nonce holds the link to this browser, which a failure's page shows it to. */
  async start({ provider, userId, application, url: returnTo }: Offer, binding: string): Promise<string> {
    const link = await this.oauth.createLink(
      { ...userAsCaller(userId), name: application },
      { userId, provider, returnTo, nonce: binding },
    );
    return this.oauth.startLink(link.url.split('/').at(-1)!, binding);
  }

  async finish(offer: Offer, ticket: string, bindings: string[]): Promise<Notice> {
    const user = userAsCaller(offer.userId);
    try {
      // Anyone who was forwarded an application's link could consent, and send its user here with the ticket.
      const flow = await this.tickets.ownerOf({ ticket });
      if (flow?.link?.apiKeyId !== user.id || flow.provider !== offer.provider) throw this.tickets.unknown;
      await this.tickets.redeem(user, { ticket, userId: offer.userId, nonces: bindings });
      return connectedNotice(offer);
    } catch (error) {
      const code = problemOf(error)?.code;
      if (code === undefined) throw error;
      const detail =
        code === 'ticket_mismatch'
          ? 'It was approved as another user than the one who is signed in here, or in another browser.'
          : 'That attempt has expired or failed. You can try again.';
      return { title: `${offer.displayName} was not connected`, detail };
    }
  }

  /** Undefined for an application that does not exist. */
  private async titleOf(app: string | undefined): Promise<string | undefined> {
    if (app === undefined) return this.settings.brand.name;
    const found = await this.apps.find(app);
    return found ? (found.displayName ?? app) : undefined;
  }
}
