import { Injectable } from '@nestjs/common';
import { Database } from '#database';
import { ProviderError } from '#providers';
import type { ProviderLookup, StoredOwner } from '../../callers/limits.js';
import type { Actor } from '../../events/event.js';
import { requestedAccount } from '../../grants/providers/accounts.js';
import { ClientsService } from '../../grants/providers/clients.service.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { appOf } from '../../server/apps/user-id.js';
import { Problem } from '../../server/http/problem.js';
import type { DeviceFlowState, DeviceStatus, NewDeviceFlow, StartedDeviceFlow } from './device.dto.js';
import { DeviceRepository, MAX_PENDING } from './device.repository.js';

function tooMany(provider: string): Problem {
  return new Problem('rate_limited', `${MAX_PENDING} device flows are pending at ${provider}.`, {
    retryAfterMs: 30_000,
  });
}

@Injectable()
export class DeviceService implements ProviderLookup<{ id: string }> {
  readonly unknown = new Problem(
    'not_found',
    'No device flow has this id. One is kept for an hour after it expires.',
  );

  constructor(
    private readonly repository: DeviceRepository,
    private readonly providers: ProviderRegistry,
    private readonly clients: ClientsService,
    private readonly database: Database,
  ) {}

  async start(
    caller: Actor,
    { userId, provider: name, scopes: wanted, params }: NewDeviceFlow,
  ): Promise<StartedDeviceFlow> {
    const provider = requestedAccount(this.providers.get(name), params);
    const createdAt = await this.database.timeIn();
    if (!(await provider.metadata.get()).deviceAuthorizationEndpoint) {
      throw new Problem(
        'invalid_request',
        `provider ${name} has no device flow. Use a connect link without returnTo.`,
      );
    }
    if (await this.repository.isFull(name)) throw tooMany(name);
    const client = await this.clients.current(provider);
    const scopes = await provider.scopesFor(wanted ?? provider.definition.scopes);
    const authorization = await provider.authorizeDevice(client, scopes).catch(async (error: unknown) => {
      if (!(error instanceof ProviderError)) throw error;
      if (error.failure.kind === 'client') await this.clients.retire(provider, client.id);
      if (error.failure.code !== 'invalid_scope') throw error;
      throw new Problem('invalid_request', `scopes were refused. ${error.message}`);
    });
    const request = {
      userId,
      provider: name,
      clientId: client.id,
      scopes,
      params: provider.params,
      apiKeyId: caller.id,
      apiKeyName: caller.name,
      createdAt,
    };
    const flow = await this.repository.create(request, authorization);
    if (!flow) throw tooMany(name);
    const { id, expiresAt } = flow;
    const { userCode, verificationUri, verificationUriComplete = null } = authorization;
    return { id, userCode, verificationUri, verificationUriComplete, expiresAt };
  }

  async ownerOf({ id }: { id: string }): Promise<StoredOwner | undefined> {
    const flow = await this.repository.find(id);
    return flow ? { provider: flow.provider, app: appOf(flow.userId) } : undefined;
  }

  async state(id: string): Promise<DeviceFlowState> {
    const flow = await this.repository.find(id);
    if (!flow) throw this.unknown;
    return { status: flow.status as DeviceStatus, error: flow.error };
  }
}
