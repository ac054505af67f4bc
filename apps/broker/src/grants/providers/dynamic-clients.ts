import { Injectable } from '@nestjs/common';
import { LoadingCache, SingleFlight, withDeadline } from '#concurrency';
import { Settings } from '#config';
import { Database, withLock } from '#database';
import { type Client, documentClientOf, isForgotten, mustRegisterInstead, type Provider } from '#providers';
import { Background } from '../../server/runtime/background.js';
import { Logger } from '../../server/runtime/logger.js';
import { ClientsRepository, type RegistrationScope } from './clients.repository.js';

/** For all replicas together, however many flows start. */
export const CHECK_INTERVAL_MS = 30_000;
/** A slower check goes on without the visitor, for the benefit of the next. */
const CHECK_WAIT_MS = 2000;
/** On each replica. */
const DOCUMENT_CHECK_INTERVAL_MS = 600_000;

/** OSC's guide says both that a dynamic client must send its secret and that it must not. */
export function waysToAuthenticate(client: Client): [Client, ...Client[]] {
  if (!client.secret) return [client];
  return [client, { ...client, authMethod: client.authMethod === 'none' ? 'body' : 'none' }];
}

/** Registers one client for all replicas (RFC 7591), and another when the provider no longer knows it. */
@Injectable()
export class DynamicClients {
  private readonly finding = new SingleFlight<Client>();
  private readonly documentRefused = new LoadingCache<boolean>({
    maxSize: 1000,
    maxAgeMs: DOCUMENT_CHECK_INTERVAL_MS,
  });

  constructor(
    private readonly repository: ClientsRepository,
    private readonly database: Database,
    private readonly background: Background,
    private readonly settings: Settings,
    private readonly logger: Logger,
  ) {}

  current(provider: Provider): Promise<Client> {
    return this.finding.run(provider.name, async () => {
      const documented = await this.byDocument(provider);
      if (documented) return documented;
      const scope = await scopeOf(provider);
      const stored = await this.repository.findCurrent(scope);
      if (stored && !(await this.check(provider, stored))) return stored;
      return this.alone(
        provider,
        async () => (await this.repository.findCurrent(scope)) ?? this.register(provider, scope),
      );
    });
  }

  /** The client that needs no registration, if the provider takes it. */
  async byDocument(provider: Provider): Promise<Client | undefined> {
    const client = await documentClientOf(provider);
    if (!client) return undefined;
    const refused = this.documentRefused.get(provider.name, async () => {
      if (!(await mustRegisterInstead(provider, client))) return false;
      this.logger.warn(
        { provider: provider.name },
        'The provider refuses the client ID metadata document, so a registered client is used.',
      );
      return true;
    });
    return (await withDeadline(refused, this.settings.providerTimeoutMs)) ? undefined : client;
  }

  /** Registers first, so that a failure leaves the old client in use. */
  async replace(provider: Provider): Promise<Client> {
    const scope = await scopeOf(provider);
    return this.alone(provider, async () => {
      const client = await this.register(provider, scope);
      await this.repository.retireOthers(scope, client.id);
      return client;
    });
  }

  /** Asks the provider about the client, if that is due. True if it was found forgotten. Never fails. */
  async check(provider: Provider, client: Client): Promise<boolean> {
    const checking = this.retireIfForgotten(provider, client).catch((error: unknown) => {
      this.background.report('client check', error);
      return false;
    });
    return (await withDeadline(this.background.keepAliveFor(checking), CHECK_WAIT_MS)) ?? false;
  }

  private async retireIfForgotten(provider: Provider, client: Client): Promise<boolean> {
    if (!(await this.repository.claimCheck(provider.name, client.id, CHECK_INTERVAL_MS))) return false;
    if (!(await isForgotten(provider, waysToAuthenticate(client)))) return false;
    this.logger.warn({ provider: provider.name }, 'The provider no longer knows the dynamic client.');
    await this.repository.retire(provider.name, client.id, 0);
    return true;
  }

  private alone({ name }: Provider, work: () => Promise<Client>): Promise<Client> {
    const lock = { name: `register ${name}`, leaseMs: this.settings.providerTimeoutMs + 5000 };
    return withLock(this.database, lock, work);
  }

  private async register(provider: Provider, scope: RegistrationScope): Promise<Client> {
    const registration = await provider.register();
    const previous = await this.repository.findNewest(scope);
    if (previous?.secret && registration.client.secret) registration.client.authMethod = previous.authMethod;
    await this.repository.add(scope, registration);
    this.logger.info({ provider: provider.name }, 'Registered a dynamic client.');
    return registration.client;
  }
}

async function scopeOf(provider: Provider): Promise<RegistrationScope> {
  const registrar = await provider.endpoint('registrationEndpoint');
  return { provider: provider.name, registrar, redirectUri: provider.redirectUri };
}
