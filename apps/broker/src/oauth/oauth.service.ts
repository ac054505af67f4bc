import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { hashSecret, randomSecret } from '#keyring';
import { OSC, type Provider } from '#providers';
import type { Caller } from '../callers/caller.js';
import { EndingsRepository } from '../grants/connections/rules/endings.repository.js';
import { Problem } from '../server/http/problem.js';
import { requestedAccount } from '../grants/providers/accounts.js';
import { ClientsService } from '../grants/providers/clients.service.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import {
  beginningOf,
  type FlowSecrets,
  FlowsRepository,
  stateHashOf,
  type ReconnectTarget,
} from './flows.repository.js';
import type { Link, NewLink, PublicAddress, SignInQuery } from './oauth.dto.js';
import { requireReturnUrl } from './return-url.js';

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
    private readonly settings: Settings,
  ) {}

  /** Returns the URL of the consent page. */
  async startSignIn({ return_to: returnTo, nonce }: SignInQuery, binding: string): Promise<string> {
    this.requireSignIn();
    const url = nonce
      ? this.requireTicketUrl(returnTo || '/', 'return_to')
      : requireReturnUrl(returnTo || '/', 'return_to', this.settings);
    return this.start(this.providers.get(OSC), binding, {
      scopes: [],
      returnTo: url,
      nonceHash: nonce && hashSecret(nonce),
    });
  }

  startReconnect(reconnect: ReconnectTarget, binding: string): Promise<string> {
    this.requireSignIn();
    const purpose = { scopes: [], returnTo: `${this.settings.publicUrl}/` };
    return this.start(this.providers.get(OSC), binding, purpose, { reconnect });
  }

  /** Refuses now what a sign-in with this `returnTo` would refuse. */
  publicAddress(returnTo?: string): PublicAddress {
    if (returnTo !== undefined) {
      this.requireSignIn();
      this.requireTicketUrl(returnTo, 'returnTo');
    }
    return { publicUrl: this.settings.publicUrl };
  }

  async createLink(caller: Caller, link: NewLink): Promise<Link> {
    const { userId, returnTo, scopes, nonce } = link;
    const provider = requestedAccount(this.providers.get(link.provider ?? OSC), link.params);
    const linkId = randomSecret();
    const { expiresAt } = await this.flows.createLink({
      idHash: hashSecret(linkId),
      userId,
      provider: provider.name,
      returnTo: returnTo && this.requireTicketUrl(returnTo, 'returnTo'),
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
    return this.start(this.providers.of(link), binding, { scopes, returnTo, linkHash }, { linkId });
  }

  private async start(
    provider: Provider,
    binding: string,
    purpose: Purpose,
    secrets?: FlowSecrets,
  ): Promise<string> {
    const client = await this.clients.current(provider);
    const scopes = await provider.scopesFor(purpose.scopes);
    const { url, state, verifier } = await provider.authorize(client, scopes);
    const hashes = {
      stateHash: stateHashOf(state, Boolean(secrets?.reconnect)),
      browserHash: hashSecret(binding),
    };
    await this.flows.create(
      { ...purpose, ...hashes, scopes, provider: provider.name, clientId: client.id },
      { ...secrets, verifier },
    );
    return url;
  }

  /** A page's script could otherwise carry its visitor's ticket, with a nonce of its own, to another application. */
  private requireTicketUrl(text: string, field: string): string {
    const url = requireReturnUrl(text, field, this.settings);
    const { origin } = new URL(url);
    const { browserProxy, ticketOrigins } = this.settings;
    if (!browserProxy.origins.includes(origin) || ticketOrigins.includes(origin)) return url;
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
