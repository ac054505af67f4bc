import { Injectable } from '@nestjs/common';
import type { DatabaseClock } from '#database';
import { hashSecret } from '#keyring';
import type { IssuedTokens, Provider } from '#providers';
import type { Actor, Cause } from '../../events/event.js';
import { bareId, qualifiedId } from '../../server/apps/user-id.js';
import { IDENTIFIER, matches } from '../../server/http/fields.js';
import { type Keyset, type Page, type PageQuery, paginate } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { earlier, planGrantEnd, planToken } from './token-plan.js';
import {
  chooseExisting,
  type Connection,
  type ConnectionSelector,
  NO_WORKSPACE,
  toConnection,
  UNNAMED_ACCOUNT,
} from './connection.js';
import {
  type ConnectionFilter,
  type ConnectionRow,
  ConnectionsRepository,
  type NewGrant,
} from './rules/connections.repository.js';
import { type Beginning, EndedError } from './rules/endings.repository.js';
import { HeldWrites } from './held-writes.js';
import { mayHold, ownerBehind, workspaceOf } from './osc-owner.js';
import { RemovalsRepository } from './rules/removals.repository.js';
import { TokenReader } from './token-reader.js';

const KEY_PART = /^\P{Cc}{0,256}$/u;
const BY_IDENTITY: Keyset<ConnectionRow> = {
  keyOf: ({ userId, provider, workspace }) => [userId, provider, workspace],
  // A cursor only says where to go on. The filter decides whose connections are listed.
  shape: [/^[^\0]{0,700}$/, KEY_PART, KEY_PART],
};
const BY_BARE_IDENTITY: Keyset<ConnectionRow> = {
  ...BY_IDENTITY,
  keyOf: (row) => BY_IDENTITY.keyOf({ ...row, userId: bareId(row.userId) }),
};

/** Tokens that came straight from a provider's token endpoint. */
export interface IssuedGrant
  extends Pick<NewGrant, 'userId' | 'clientId' | 'importHash' | 'borrowed' | 'cause'>, Beginning {
  provider: Provider;
  /** Only counts when the token names none. */
  workspace?: string;
  tokens: IssuedTokens;
  requestedScopes: string[];
  /** The provider's `callbackFields`. */
  callbackFields?: Record<string, string>;
  /** Read before the provider was called, when a failure could still lose nothing. */
  clock: DatabaseClock;
}

export class WrongOwnerError extends Error {}

@Injectable()
export class ConnectionsService {
  constructor(
    private readonly repository: ConnectionsRepository,
    private readonly removals: RemovalsRepository,
    private readonly reader: TokenReader,
    private readonly heldWrites: HeldWrites,
    private readonly providers: ProviderRegistry,
  ) {}

  storeIssued({
    tokens,
    requestedScopes,
    clock,
    provider,
    workspace,
    callbackFields,
    ...owner
  }: IssuedGrant): Promise<Connection> {
    const { accessToken, refreshToken, lifetimeSeconds, metadata, account } = tokens;
    const unnamed = provider.definition.accountField ? UNNAMED_ACCOUNT : NO_WORKSPACE;
    const issuedAt = clock.at(tokens.sentAt);
    return this.store({
      ...owner,
      ...planToken(
        { issuedAt, lifetimeSeconds, renewable: refreshToken !== undefined },
        provider.definition,
        Math.random(),
      ),
      provider: provider.name,
      workspace:
        workspaceOf(provider.name, accessToken) ||
        ((account && this.accountAt(provider, account)) ?? workspace ?? unnamed),
      params: provider.params,
      resource: tokens.resource,
      publicClient: tokens.publicClient,
      owner: ownerBehind({ userId: owner.userId, provider: provider.name }, accessToken),
      scopes: tokens.scopes ?? requestedScopes,
      grantedAt: new Date(issuedAt),
      accessToken,
      refreshToken,
      lifetimeSeconds,
      metadata: { ...callbackFields, ...metadata },
    });
  }

  async store(grant: NewGrant): Promise<Connection> {
    if (!mayHold(grant, grant.accessToken)) throw new WrongOwnerError();
    const end = planGrantEnd(
      { ...grant, renewable: Boolean(grant.refreshToken) },
      this.providers.get(grant.provider).definition,
    );
    const refreshAt = earlier(grant.refreshAt, end?.warnAt);
    const row = await this.heldWrites.holdBriefly(() => this.repository.store({ ...grant, refreshAt }));
    if (typeof row === 'string') throw new EndedError(row);
    if (row) return toConnection(row);
    throw new Problem(
      'storage_unavailable',
      'The database cannot be reached. The grant is saved when it returns.',
    );
  }

  async get({ userId, provider, workspace }: ConnectionSelector): Promise<Connection> {
    return toConnection(chooseExisting(await this.repository.ofUser(userId, provider), workspace));
  }

  async ofUser(userId: string, wanted: (row: ConnectionRow) => boolean = () => true): Promise<Connection[]> {
    return (await this.repository.ofUser(userId)).filter(wanted).map(toConnection);
  }

  /** In a list of one application's, the cursor holds the id as that application knows it. */
  list(filter: ConnectionFilter, query: PageQuery): Promise<Page<Connection>> {
    const { app } = filter;
    return paginate(
      query,
      app === undefined ? BY_IDENTITY : BY_BARE_IDENTITY,
      (take, after) => this.repository.list(filter, take, after?.with(0, qualifiedId(app, after[0]!))),
      toConnection,
    );
  }

  /** False if there was no such connection. */
  async disconnect(selector: ConnectionSelector, cause: Cause): Promise<boolean> {
    const existed = await this.removals.disconnect(selector, cause);
    this.reader.noteEnding(selector.userId);
    return existed;
  }

  async eraseUser(userId: string, actor: Actor): Promise<void> {
    await this.removals.eraseUser(userId, actor);
    this.reader.noteEnding(userId);
  }

  /** Each host numbers its accounts by itself, so the name alone could be that of two. */
  private accountAt({ name, params }: Provider, account: string): string {
    const rules = this.providers.get(name).definition.params;
    const hosts = Object.keys(params).filter((param) => params[param] !== rules[param]?.default);
    const qualified = [...hosts.map((param) => params[param]), account].join('/');
    return matches(IDENTIFIER, qualified) ? qualified : hashSecret(qualified);
  }
}
