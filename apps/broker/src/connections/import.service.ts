import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, withLock } from '#database';
import { hashSecret } from '#keyring';
import { type Failure, jwtTimes, OSC, type Provider, ProviderError } from '#providers';
import type { Actor } from '../events/event.js';
import { Problem } from '../http/problem.js';
import { ClientsService, firstAccepted } from '../providers/clients.service.js';
import { planToken } from '../refresh/policy.js';
import { type Connection, NO_WORKSPACE, toConnection } from './connection.js';
import type { ImportedGrant } from './connections.dto.js';
import { ConnectionsRepository, type NewGrant } from './connections.repository.js';
import { ConnectionsService, WrongOwnerError } from './connections.service.js';
import { workspaceOf } from './osc-owner.js';

type Owner = Pick<NewGrant, 'userId' | 'provider' | 'clientId' | 'importHash' | 'cause'>;

function refusal(failure: Failure): Error {
  if (failure.kind === 'dead')
    return new Problem('reconnect_required', `The grant is dead. ${failure.detail}`);
  if (failure.kind === 'suspended')
    return new Problem('workspace_suspended', `Nothing was stored. ${failure.detail}`);
  return new ProviderError(failure);
}

/** Takes over a grant that an application already holds. */
@Injectable()
export class ImportService {
  constructor(
    private readonly connections: ConnectionsService,
    private readonly repository: ConnectionsRepository,
    private readonly clients: ClientsService,
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  async import(userId: string, provider: Provider, grant: ImportedGrant, actor: Actor): Promise<Connection> {
    if (grant.workspace !== undefined && provider.name !== OSC) {
      throw new Problem('invalid_request', 'workspace is for OSC only.');
    }
    const importHash = hashSecret(grant.refreshToken);
    const owner = {
      userId,
      provider: provider.name,
      clientId: null,
      importHash,
      cause: { actor, reason: 'import' },
    };
    const lock = { name: `import ${importHash}`, leaseMs: 3 * this.settings.providerTimeoutMs + 10_000 };
    try {
      return await withLock(this.database, lock, async () => {
        // A retried import must not replace the pair that its own refresh token has been rotated into.
        const rows = await this.repository.ofUser(userId, provider.name);
        const earlier = rows.find((row) => row.importHash === importHash && row.status !== 'needs_reconnect');
        if (earlier) return toConnection(earlier);
        return (
          (await this.storeIfLive(owner, provider, grant)) ??
          this.refreshAndStore(owner, provider, grant.refreshToken)
        );
      });
    } catch (error) {
      if (!(error instanceof WrongOwnerError)) throw error;
      throw new Problem(
        'invalid_request',
        'userId starts with osc:, so it can only hold the grant of that OSC user.',
      );
    }
  }

  private async storeIfLive(
    owner: Owner,
    { name: provider, definition }: Provider,
    { accessToken, refreshToken, expiresAt, workspace: given }: ImportedGrant,
  ): Promise<Connection | undefined> {
    if (accessToken === undefined) return undefined;
    const named = workspaceOf(provider, accessToken);
    if (given !== undefined && named !== NO_WORKSPACE && given !== named) {
      throw new Problem('invalid_request', 'workspace is not the one that accessToken belongs to.');
    }
    const workspace = given ?? named;
    const { issuedAt, expiry } = jwtTimes(accessToken);
    const now = (await this.database.clock()).now();
    const endsAt = Math.min(expiresAt?.getTime() ?? Infinity, (expiry ?? Infinity) * 1000);
    const secondsLeft = (endsAt - now) / 1000;
    if (!(secondsLeft > 1 && secondsLeft < 1e9) || (provider === OSC && workspace === NO_WORKSPACE))
      return undefined;

    const lifetime = issuedAt !== undefined && expiry !== undefined ? Math.round(expiry - issuedAt) : 0;
    return this.connections.store({
      ...planToken({ issuedAt: now, lifetimeSeconds: secondsLeft, renewable: true }, Math.random()),
      ...owner,
      workspace,
      accessToken,
      refreshToken,
      grantedAt: new Date(now),
      lifetimeSeconds: lifetime > 0 && lifetime < 1e9 ? lifetime : null,
      scopes: definition.scopes,
    });
  }

  /** The workspace is the one that the provider names: the old token is spent, so there is no refusing now. */
  private async refreshAndStore(owner: Owner, provider: Provider, refreshToken: string): Promise<Connection> {
    const clock = await this.database.clock();
    const { outcome } = await firstAccepted(await this.clients.forRefresh(provider, null), (credentials) =>
      provider.refresh(credentials, refreshToken),
    );
    if (!outcome.ok && outcome.refreshToken === undefined) throw refusal(outcome.failure);
    const tokens = outcome.ok
      ? { ...outcome.tokens, refreshToken: outcome.tokens.refreshToken ?? refreshToken }
      : {
          accessToken: '',
          refreshToken: outcome.refreshToken,
          lifetimeSeconds: 0,
          sentAt: performance.now(),
        };
    return this.connections.storeIssued({
      ...owner,
      tokens,
      clock,
      requestedScopes: provider.definition.scopes,
    });
  }
}
