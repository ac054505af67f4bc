import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, withLock } from '#database';
import { hashSecret } from '#keyring';
import {
  cleanKey,
  type Failure,
  jwtTimes,
  KEY_CLIENT,
  MAX_KEY_LENGTH,
  objectionToKey,
  OSC,
  type Provider,
  ProviderError,
  type TokenOutcome,
  tokensOfKey,
} from '#providers';
import type { Actor } from '../../events/event.js';
import { type Connection, NO_WORKSPACE, toConnection } from '../../grants/connections/connection.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { mayHold, namesOscUser, signedInUserId, workspaceOf } from '../../grants/connections/osc-owner.js';
import {
  ConnectionsRepository,
  type NewGrant,
} from '../../grants/connections/rules/connections.repository.js';
import { EndedError, EndingsRepository } from '../../grants/connections/rules/endings.repository.js';
import { planToken } from '../../grants/connections/token-plan.js';
import {
  ClientsService,
  type Credentials,
  firstAccepted,
  lostReply,
} from '../../grants/providers/clients.service.js';
import { lateReplyMs, renewingMeanwhile } from '../../grants/providers/late-replies.js';
import { OnDemand } from '../../grants/refresh/on-demand.js';
import { Revoker } from '../../grants/revocation/revoker.js';
import { appOf, bareId, qualifiedId } from '../../server/apps/user-id.js';
import { Problem } from '../../server/http/problem.js';
import { Background } from '../../server/runtime/background.js';
import type { ImportedGrant } from './import.dto.js';

const WRONG_OWNER = 'userId starts with osc:, so it can only hold the grant of that OSC user.';

type Owner = Pick<
  NewGrant,
  'userId' | 'provider' | 'clientId' | 'importHash' | 'cause' | 'begunAt' | 'callerIds'
>;

type RenewableGrant = ImportedGrant & { refreshToken: string };

function refusal(failure: Failure): Error {
  if (failure.kind === 'dead')
    return new Problem('reconnect_required', `The grant is dead. ${failure.detail}`);
  if (failure.kind === 'suspended')
    return new Problem('workspace_suspended', `Nothing was stored. ${failure.detail}`);
  return new ProviderError(failure);
}

/** Catches a mix-up while the refresh token is still unspent. */
function checkClaims(
  owner: { userId: string; provider: string },
  accessToken: string,
  workspace?: string,
): void {
  if (!mayHold(owner, accessToken)) throw new Problem('invalid_request', WRONG_OWNER);
  const named = workspaceOf(owner.provider, accessToken);
  if (workspace !== undefined && named !== NO_WORKSPACE && workspace !== named) {
    throw new Problem('invalid_request', 'workspace is not the one that accessToken belongs to.');
  }
}

function checkFields({ name, definition }: Provider, { workspace, metadata = {} }: ImportedGrant): void {
  if (workspace !== undefined && name !== OSC && !definition.accountField)
    throw new Problem(
      'invalid_request',
      'workspace is only for OSC, and for a provider with an accountField.',
    );
  // A refresh may name no account, and two that were imported so would take each other's place.
  if (workspace === undefined && definition.accountField)
    throw new Problem('invalid_request', `workspace is required, to name the account at ${name}.`);
  if (Object.keys(metadata).some((field) => !definition.callbackFields.includes(field)))
    throw new Problem('invalid_request', `metadata may hold only the callbackFields of ${name}.`);
}

function keyIn({ accessToken = '', refreshToken, expiresAt }: ImportedGrant, provider: Provider): string {
  if ((refreshToken ?? expiresAt) !== undefined)
    throw new Problem(
      'invalid_request',
      `${provider.name} takes an API key, which has no refreshToken or expiresAt. Give it as accessToken.`,
    );
  const key = cleanKey(accessToken, provider.definition);
  if (key !== undefined) return key;
  throw new Problem(
    'invalid_request',
    `accessToken must be the API key, in 1 to ${MAX_KEY_LENGTH} ASCII characters.`,
  );
}

/** Takes over a grant that an application already holds. */
@Injectable()
export class ImportService {
  constructor(
    private readonly connections: ConnectionsService,
    private readonly repository: ConnectionsRepository,
    private readonly clients: ClientsService,
    private readonly endings: EndingsRepository,
    private readonly onDemand: OnDemand,
    private readonly revoker: Revoker,
    private readonly database: Database,
    private readonly background: Background,
    private readonly settings: Settings,
  ) {}

  async import(userId: string, provider: Provider, grant: ImportedGrant, actor: Actor): Promise<Connection> {
    checkFields(provider, grant);
    if (provider.takesKey) return this.importKey(userId, provider, grant, actor);
    const { refreshToken } = grant;
    if (refreshToken === undefined) throw new Problem('invalid_request', 'refreshToken is required.');
    return this.importRenewable(userId, provider, { ...grant, refreshToken }, actor);
  }

  private async importKey(
    userId: string,
    provider: Provider,
    grant: ImportedGrant,
    actor: Actor,
  ): Promise<Connection> {
    const key = keyIn(grant, provider);
    const clock = await this.database.clock();
    const begunAt = await this.database.timeIn();
    const tokens = tokensOfKey(key);
    const objection = await objectionToKey(provider, key);
    if (objection) throw refusal(objection);
    return this.connections.storeIssued({
      userId,
      provider,
      tokens,
      clock,
      begunAt,
      clientId: KEY_CLIENT.id,
      requestedScopes: [],
      cause: { actor, reason: 'import' },
      callerIds: [actor.id],
    });
  }

  private async importRenewable(
    userId: string,
    provider: Provider,
    grant: RenewableGrant,
    actor: Actor,
  ): Promise<Connection> {
    if (grant.accessToken !== undefined)
      checkClaims({ userId, provider: provider.name }, grant.accessToken, grant.workspace);
    const importHash = hashSecret(grant.refreshToken);
    const owner = {
      userId,
      provider: provider.name,
      clientId: null,
      importHash,
      cause: { actor, reason: 'import' },
      begunAt: await this.database.timeIn(),
      callerIds: [actor.id],
    };
    const lock = { name: `import ${importHash}`, leaseMs: 6 * this.settings.providerTimeoutMs + 10_000 };
    const importOnce = async (): Promise<Connection> => {
      // A retried import must not replace the pair that its own refresh token has been rotated into.
      const all = await this.repository.ofUser(userId, provider.name);
      const rows = all.filter(({ status }) => status !== 'needs_reconnect');
      const earlier = rows.find((row) => row.importHash === importHash);
      if (earlier) return toConnection(earlier);
      return this.revoker.pausingRevocations(owner, async () => {
        const stored = await this.storeIfLive(owner, provider, grant, rows);
        return stored ?? this.background.keepAliveFor(this.refreshAndStore(owner, provider, grant));
      });
    };
    const pace = { afterMs: lock.leaseMs / 3, everyMs: lock.leaseMs / 3 };
    return withLock(this.database, lock, () => renewingMeanwhile(importOnce(), pace, () => this.renew(lock)));
  }

  /** A repeated import must not present the refresh token while the first still waits for its reply. */
  private async renew({ name, leaseMs }: { name: string; leaseMs: number }): Promise<boolean> {
    const expiresAt = await this.database.timeIn(leaseMs);
    return (await this.database.prisma.lock.updateMany({ where: { name }, data: { expiresAt } })).count > 0;
  }

  private async storeIfLive(
    owner: Owner,
    { name: provider, definition, params }: Provider,
    { accessToken, refreshToken, expiresAt, metadata, workspace: given }: ImportedGrant,
    existing: { workspace: string }[],
  ): Promise<Connection | undefined> {
    // Only the provider's own reply may name an API's host.
    if (accessToken === undefined || definition.originFields.length > 0) return undefined;
    const workspace = given ?? workspaceOf(provider, accessToken);
    // A caller's access token proves nothing, so on its word alone an OSC user's own grant is not replaced.
    if (namesOscUser(owner) && existing.some((row) => row.workspace === workspace)) return undefined;
    const { issuedAt, expiry } = jwtTimes(accessToken);
    const now = (await this.database.clock()).now();
    const endsAt = Math.min(expiresAt?.getTime() ?? Infinity, (expiry ?? Infinity) * 1000);
    const secondsLeft = (endsAt - now) / 1000;
    if (!(secondsLeft > 1 && secondsLeft < 1e9) || (provider === OSC && workspace === NO_WORKSPACE))
      return undefined;

    const lifetime = issuedAt !== undefined && expiry !== undefined ? Math.round(expiry - issuedAt) : 0;
    return this.connections.store({
      ...planToken(
        { issuedAt: now, lifetimeSeconds: secondsLeft, renewable: true },
        definition,
        Math.random(),
      ),
      ...owner,
      workspace,
      accessToken,
      refreshToken,
      params,
      metadata,
      borrowed: true,
      grantedAt: new Date(now),
      lifetimeSeconds: lifetime > 0 && lifetime < 1e9 ? lifetime : null,
      scopes: definition.scopes,
    });
  }

  /** Once the old token is spent there is no refusing: the grant is kept under the owner that the provider names. */
  private async refreshAndStore(
    owner: Owner,
    provider: Provider,
    { refreshToken, workspace, metadata }: RenewableGrant,
  ): Promise<Connection> {
    const clock = await this.database.clock();
    const send = (credentials: Credentials): Promise<TokenOutcome> =>
      provider.refresh(
        credentials,
        { refreshToken, scopes: [] },
        lateReplyMs(this.settings.providerTimeoutMs),
      );
    const outcome = await this.onDemand.withPlace(provider.name, async () => {
      // After the wait for a place, and while the caller's refresh token is still unspent.
      const ending = await this.endings.find({ ...owner, workspace }, owner);
      if (ending) throw new EndedError(ending);
      const first = await firstAccepted(await this.clients.forRefresh(provider, null), send);
      return lostReply(first.outcome) ? send(first.credentials) : first.outcome;
    });
    if (!outcome.ok && outcome.refreshToken === undefined) throw refusal(outcome.failure);
    const tokens = outcome.ok
      ? { ...outcome.tokens, refreshToken: outcome.tokens.refreshToken ?? refreshToken }
      : {
          accessToken: '',
          refreshToken: outcome.refreshToken,
          lifetimeSeconds: 0,
          sentAt: performance.now(),
        };
    const grant = {
      ...owner,
      provider,
      workspace,
      tokens,
      callbackFields: metadata,
      clock,
      borrowed: tokens.refreshToken === refreshToken,
      requestedScopes: provider.definition.scopes,
    };
    if (mayHold(owner, tokens.accessToken)) return this.connections.storeIssued(grant);
    const { userId } = await this.connections.storeIssued({
      ...grant,
      userId: qualifiedId(appOf(owner.userId), signedInUserId(tokens.accessToken)),
    });
    throw new Problem(
      'invalid_request',
      `${WRONG_OWNER} The refresh token is spent, and its grant is now kept as ${bareId(userId)}.`,
    );
  }
}
