import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { hashSecret, randomSecret } from '#keyring';
import { OSC, type Provider } from '#providers';
import type { Caller } from '../callers/caller.js';
import { EndingsRepository } from '../grants/connections/rules/endings.repository.js';
import { requestedAccount } from '../grants/providers/accounts.js';
import { ClientsService } from '../grants/providers/clients.service.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { appOf } from '../server/apps/user-id.js';
import { Problem } from '../server/http/problem.js';
import {
  beginningOf,
  flowHashOf,
  type FlowSecrets,
  FlowsRepository,
  type ReconnectTarget,
} from './flows.repository.js';
import { keyRequest } from './key-form/key-request.js';
import type { Link, NewLink, PublicAddress, SignInQuery } from './oauth.dto.js';
import { ReturnUrls } from './return-urls.js';

interface Purpose {
  scopes: string[];
  returnTo: string | null;
  nonceHash?: string;
  linkHash?: string;
}

/** Starts browser flows. CallbackService and TicketsService finish them. */
@Injectable()
export class OAuthService {
  constructor(
    private readonly flows: FlowsRepository,
    private readonly providers: ProviderRegistry,
    private readonly clients: ClientsService,
    private readonly endings: EndingsRepository,
    private readonly returnUrls: ReturnUrls,
    private readonly settings: Settings,
  ) {}

  /** Returns the URL of the consent page. */
  async startSignIn({ return_to: returnTo, nonce }: SignInQuery, binding: string): Promise<string> {
    this.requireSignIn();
    const { url, app } = await this.returnUrls.ofAnyApp(returnTo || '/', 'return_to');
    if (nonce) this.requireTicketOrigin(url, 'return_to');
    const purpose = { scopes: [], returnTo: url, nonceHash: nonce && hashSecret(nonce) };
    return this.start(this.providers.get(OSC), binding, purpose, { app });
  }

  /** Lets a user prove who they are, and then go on to `page` of the broker's. */
  startIdentification(page: string, binding: string): Promise<string> {
    this.requireSignIn();
    const purpose = { scopes: [], returnTo: this.settings.publicUrl + page };
    return this.start(this.providers.get(OSC), binding, purpose, { identifyOnly: true });
  }

  startReconnect(reconnect: ReconnectTarget, binding: string): Promise<string> {
    this.requireSignIn();
    const purpose = { scopes: [], returnTo: `${this.settings.publicUrl}/` };
    return this.start(this.providers.get(OSC), binding, purpose, { reconnect });
  }

  /** Refuses now what a sign-in with this `returnTo` would refuse. */
  async publicAddress({ app }: Caller, returnTo?: string): Promise<PublicAddress> {
    if (returnTo !== undefined) {
      this.requireSignIn();
      await this.ticketUrl(app, returnTo);
    }
    return { publicUrl: this.settings.publicUrl };
  }

  async createLink(caller: Caller, link: NewLink): Promise<Link> {
    const { userId, returnTo, scopes, nonce } = link;
    const provider = requestedAccount(this.providers.get(link.provider ?? OSC), link.params);
    if (provider.takesKey && scopes?.length)
      throw new Problem('invalid_request', `scopes must be left out: ${provider.name} takes an API key.`);
    const linkId = randomSecret();
    const { expiresAt } = await this.flows.createLink({
      idHash: hashSecret(linkId),
      userId,
      provider: provider.name,
      returnTo: returnTo && (await this.ticketUrl(caller.app, returnTo)),
      scopes: scopes ?? provider.definition.scopes,
      params: provider.params,
      requestedBy: caller.name,
      apiKeyId: caller.id,
      nonceHash: nonce && hashSecret(nonce),
    });
    return { url: `${this.settings.publicUrl}/auth/connect/${linkId}`, expiresAt };
  }

  /** Each visit gets a flow of its own, so a mail scanner's visit spends nothing. */
  async startLink(linkId: string, binding: string): Promise<string> {
    const link = await this.flows.findOpenLink(linkId);
    if (!link || (await this.endings.find(link, beginningOf(link)))) {
      throw new Problem(
        'link_expired',
        'This link has been used or has expired. Ask the application for a new one.',
      );
    }
    // Whoever saw the link could otherwise consent themselves, and their ticket would fit its owner's nonce.
    if (link.nonceHash && !(await this.flows.bindLink(link, hashSecret(binding)))) {
      throw new Problem(
        'wrong_browser',
        'This link was opened in another browser first, and is now void. Start again from the application.',
      );
    }
    const { scopes, returnTo, idHash: linkHash } = link;
    return this.start(
      this.providers.of(link),
      binding,
      { scopes, returnTo, linkHash },
      { linkId, app: appOf(link.userId) },
    );
  }

  private async start(
    provider: Provider,
    binding: string,
    purpose: Purpose,
    secrets: FlowSecrets,
  ): Promise<string> {
    const client = await this.clients.current(provider);
    const scopes = await provider.scopesFor(purpose.scopes);
    const { url, state, verifier } = provider.takesKey
      ? keyRequest(this.settings)
      : await provider.authorize(client, scopes);
    const hashes = {
      stateHash: flowHashOf(state, secrets),
      browserHash: hashSecret(binding),
    };
    await this.flows.create(
      { ...purpose, ...hashes, scopes, provider: provider.name, clientId: client.id },
      { ...secrets, verifier },
    );
    return url;
  }

  private async ticketUrl(app: string | undefined, text: string): Promise<string> {
    const url = await this.returnUrls.ofApp(app, text, 'returnTo');
    this.requireTicketOrigin(url, 'returnTo');
    return url;
  }

  /** A page's script could otherwise carry its visitor's ticket, with a nonce of its own, to another application. */
  private requireTicketOrigin(url: string, field: string): void {
    const { origin } = new URL(url);
    const { browserProxy, ticketOrigins } = this.settings;
    if (!browserProxy.origins.includes(origin) || ticketOrigins.includes(origin)) return;
    throw new Problem(
      'invalid_request',
      `A link, or a sign-in with a nonce, must return to one of ALLOWED_RETURN_ORIGINS. The origin of ${field} is only in BROWSER_PROXY_ORIGINS, which get no ticket.`,
    );
  }

  private requireSignIn(): void {
    if (this.settings.signInEnabled) return;
    throw new Problem('not_found', 'Signing in is switched off here. Connect from the application you use.');
  }
}
