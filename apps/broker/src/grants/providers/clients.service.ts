import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { Settings } from '#config';
import {
  blamesClient,
  type Client,
  type Failure,
  isDocumentClient,
  KEY_CLIENT,
  type Provider,
  ProviderError,
  type TokenOutcome,
  tokensOfKey,
} from '#providers';
import { Logger } from '../../server/runtime/logger.js';
import { ClientsRepository } from './clients.repository.js';
import { CHECK_INTERVAL_MS, DynamicClients, waysToAuthenticate } from './dynamic-clients.js';
import { lateReplyMs } from './late-replies.js';

/** One way to identify the broker at a token endpoint; undefined is to present the token alone. */
export type Credentials = Client | undefined;

/** Sends the request with each of the credentials, until the provider no longer objects to the client. */
export async function firstAccepted<Option extends Credentials>(
  [first, ...rest]: [Option, ...Option[]],
  send: (credentials: Option) => Promise<TokenOutcome>,
): Promise<{ outcome: TokenOutcome; credentials: Option }> {
  let credentials = first;
  let outcome = await send(first);
  for (const next of rest) {
    if (outcome.ok || outcome.refreshToken !== undefined || !mayBeAboutTheClient(outcome.failure)) break;
    outcome = await send((credentials = next));
  }
  return { outcome, credentials };
}

/** The failure, if the provider may have rotated the token without the new one arriving, and can be asked again. */
export function lostReply(outcome: TokenOutcome): Failure | undefined {
  if (outcome.ok || outcome.refreshToken !== undefined) return undefined;
  return outcome.failure.unanswered && !outcome.failure.retryAfterMs ? outcome.failure : undefined;
}

function mayBeAboutTheClient({ kind, code }: Failure): boolean {
  return kind === 'client' || code === 'http_401' || code === 'invalid_request';
}

/** Which OAuth client the broker is at a provider: the configured one, its document's, or one registered for all replicas. */
@Injectable()
export class ClientsService {
  private readonly registered = new LRUCache<string, Client, { provider: string; clientId: string }>({
    max: 1000,
    ttl: 60_000,
    ignoreFetchAbort: true,
    fetchMethod: (_key, _stale, { context }) => this.repository.findNewest(context),
  });

  constructor(
    private readonly repository: ClientsRepository,
    private readonly dynamic: DynamicClients,
    private readonly logger: Logger,
    private readonly settings: Settings,
  ) {}

  /** The client for a flow that starts now. */
  async current(provider: Provider): Promise<Client> {
    if (provider.takesKey) return KEY_CLIENT;
    const configured = await provider.configuredClient();
    if (configured) return configured;
    const client = await this.dynamic.current(provider);
    // A provider may register the same id again, with a new secret.
    this.registered.delete(`${provider.name}\n${client.id}`);
    return client;
  }

  /** The client that a flow or grant was started with. */
  async issuer(provider: Provider, clientId: string): Promise<Client | undefined> {
    if (clientId === provider.definition.clientId) return provider.configuredClient();
    if (isDocumentClient(provider, clientId)) return { id: clientId, authMethod: 'none' };
    const context = { provider: provider.name, clientId };
    return this.registered.fetch(`${provider.name}\n${clientId}`, { context });
  }

  async exchangeCode(
    provider: Provider,
    clientId: string,
    code: string,
    verifier: string,
  ): Promise<TokenOutcome> {
    if (provider.takesKey && clientId === KEY_CLIENT.id) return { ok: true, tokens: tokensOfKey(code) };
    const client = await this.issuer(provider, clientId);
    if (!client) return { ok: false, failure: unknownClient(provider).failure };
    const dynamic = clientId !== provider.definition.clientId;
    const ways: [Client, ...Client[]] = dynamic ? waysToAuthenticate(client) : [client];
    const { outcome, credentials } = await firstAccepted(ways, (option) =>
      provider.exchangeCode(option, code, verifier, lateReplyMs(this.settings.providerTimeoutMs)),
    );
    // Bookkeeping must not cost the tokens that were just issued.
    if (dynamic) await this.learn(provider, client, credentials, outcome).catch(() => undefined);
    if (!outcome.ok) {
      const { kind, code: reason, detail } = outcome.failure;
      const line = { provider: provider.name, reason, detail };
      this.logger[kind === 'client' ? 'error' : 'warn'](line, 'The code exchange failed.');
    }
    return outcome;
  }

  /** What to present with a refresh token, in order of preference. `clientId` is null for an import. */
  async forRefresh(provider: Provider, clientId: string | null): Promise<[Credentials, ...Credentials[]]> {
    const { refreshesWithoutClient, clientId: configuredId } = provider.definition;
    if (clientId === null) {
      if (!refreshesWithoutClient) return [await provider.configuredClient()];
      const configured = await provider.configuredClient();
      return configured ? [undefined, configured] : [undefined];
    }
    const client = await this.issuer(provider, clientId);
    if (client) return refreshesWithoutClient && clientId !== configuredId ? [client, undefined] : [client];
    if (refreshesWithoutClient) return [undefined];
    // Presented by another client, the token would be answered with invalid_grant and the grant given up.
    throw unknownClient(provider);
  }

  /** Makes the next flow register anew, after the provider itself has refused a dynamic client. Never fails. */
  async retire(provider: Provider, clientId: string): Promise<void> {
    if (clientId === provider.definition.clientId) return;
    await this.repository.retire(provider.name, clientId, CHECK_INTERVAL_MS).catch(() => undefined);
  }

  /** Has a dynamic client checked. Anyone can put `error=invalid_client` in a callback, so that is only a hint. */
  async distrust(provider: Provider, clientId: string): Promise<void> {
    if (clientId === provider.definition.clientId) return;
    const client = await this.issuer(provider, clientId).catch(() => undefined);
    if (client) await this.dynamic.check(provider, client);
  }

  private async learn(
    provider: Provider,
    stored: Client,
    last: Client,
    outcome: TokenOutcome,
  ): Promise<void> {
    if (!outcome.ok && blamesClient(outcome.failure))
      return this.repository.retire(provider.name, stored.id, 0);
    if (last === stored || (!outcome.ok && outcome.failure.kind !== 'dead')) return;
    // Also after invalid_grant: the first, refused attempt may have used the code up.
    await this.repository.setAuthMethod(provider.name, last);
    this.registered.clear();
  }
}

function unknownClient({ name }: Provider): ProviderError {
  const detail = `This grant belongs to a client id that is no longer configured for ${name}.`;
  return new ProviderError({ kind: 'client', code: 'client_changed', detail });
}
