import { Injectable } from '@nestjs/common';
import { Database, Prisma, type Rows, type Transaction } from '#database';
import { randomSecret } from '#keyring';
import { OSC, type Params } from '#providers';
import { STOPPED_SERVICES } from '../../../callers/stops/stopped.js';
import { EventLog } from '../../../events/event-log.js';
import type { Cause } from '../../../events/event.js';
import { ofApp } from '../../../server/apps/known-apps.js';
import { RevocationsRepository } from '../../revocation/revocations.repository.js';
import { type ConnectionKey, NO_WORKSPACE, type Status } from '../connection.js';
import { containing } from '../search.js';
import { ACCESS_TOKEN, REFRESH_TOKEN, TokenSealer } from '../token-sealer.js';
import { type Beginning, type Ending, EndingsRepository } from './endings.repository.js';
import { OwnersRepository } from './owners.repository.js';

export type ConnectionRow = Omit<Rows.Connection, 'accessToken'>;

export interface NewGrant extends ConnectionKey, Beginning {
  accessToken: string;
  refreshToken?: string;
  grantedAt: Date;
  expiresAt: Date | null;
  refreshAt: Date | null;
  lifetimeSeconds: number | null;
  scopes: string[];
  metadata?: object;
  params?: Params;
  resource?: string;
  publicClient?: boolean;
  clientId: string | null;
  importHash?: string;
  /** Who OSC says gave it, where `userId` does not. */
  owner?: string;
  /** The tokens came from the caller, who still has them, so they are not revoked if they cannot be stored. */
  borrowed?: boolean;
  cause: Cause;
}

export interface ConnectionFilter {
  /** Without it, every application's. */
  app?: string;
  userId?: string;
  provider?: string;
  workspace?: string;
  /** Empty means all. */
  providers?: readonly string[];
  status?: Status;
  /** Active, but its last refresh failed. */
  failing?: boolean;
  /** Any part of a user id or a workspace, in any case. */
  search?: string;
}

const NOT_RENEWABLE =
  'This consent brought no refresh token, and replaced a grant that had one. It ends with its access token.';

export function newTokenId(): string {
  return randomSecret(12);
}

@Injectable()
export class ConnectionsRepository {
  constructor(
    private readonly database: Database,
    private readonly sealer: TokenSealer,
    private readonly events: EventLog,
    private readonly endings: EndingsRepository,
    private readonly revocations: RevocationsRepository,
    private readonly owners: OwnersRepository,
  ) {}

  /**
   * Raising the version makes a refresh that is under way discard its result. A write that comes late, or
   * twice, undoes neither a newer grant nor an ending.
   */
  store(grant: NewGrant): Promise<ConnectionRow | Ending> {
    const { userId, provider, workspace } = grant;
    const accessToken = this.sealer.seal(ACCESS_TOKEN, grant, grant.accessToken);
    const refreshToken = grant.refreshToken
      ? this.sealer.seal(REFRESH_TOKEN, grant, grant.refreshToken)
      : null;
    return this.database.transaction(async (transaction) => {
      const ending = await this.endings.lockAndFind(grant, grant, transaction);
      if (ending && !grant.borrowed)
        await this.revocations.enqueue(grant, transaction, { erased: ending === 'erased' });
      if (ending) return ending;
      const [stored] = await transaction.$queryRaw<{ id: string; version: number }[]>`
        INSERT INTO connections AS old (
          user_id, provider, workspace, token_id, access_token, refresh_token, expires_at, refresh_at,
          lifetime_seconds, scopes, metadata, params, resource, client_id, import_hash, granted_at, refreshed_at,
          public_granted_at)
        VALUES (
          ${userId}, ${provider}, ${workspace}, ${newTokenId()}, ${accessToken}, ${refreshToken},
          ${grant.expiresAt}, ${grant.refreshAt}, ${grant.lifetimeSeconds}, ${grant.scopes},
          ${JSON.stringify(grant.metadata ?? {})}::jsonb, ${JSON.stringify(grant.params ?? {})}::jsonb,
          ${grant.resource ?? null}, ${grant.clientId}, ${grant.importHash ?? null},
          ${grant.grantedAt}, ${grant.grantedAt}, ${grant.publicClient ? grant.grantedAt : null})
        ON CONFLICT (user_id, provider, workspace) DO UPDATE SET
          version = old.version + 1, status = 'active', token_id = excluded.token_id,
          access_token = excluded.access_token, refresh_token = excluded.refresh_token,
          expires_at = excluded.expires_at, refresh_at = excluded.refresh_at,
          lifetime_seconds = excluded.lifetime_seconds, scopes = excluded.scopes, metadata = excluded.metadata,
          params = excluded.params, resource = excluded.resource, warned_at = NULL,
          public_granted_at = excluded.public_granted_at,
          client_id = excluded.client_id, import_hash = coalesce(excluded.import_hash, old.import_hash),
          granted_at = excluded.granted_at, refreshed_at = excluded.refreshed_at,
          failures = 0, (last_error, last_error_detail, last_error_at) = (
            SELECT 'no_refresh_token', ${NOT_RENEWABLE}::text, now()
            WHERE old.refresh_token IS NOT NULL AND excluded.refresh_token IS NULL AND excluded.expires_at IS NOT NULL),
          doubt = NULL, lease_id = NULL, lease_until = NULL, forced_until = NULL, read_at = now()
        WHERE old.granted_at < excluded.granted_at OR old.granted_at > clock_timestamp()
        RETURNING id, version`;
      const identity = { userId, provider, workspace };
      if (stored) {
        const type = stored.version === 1 ? 'connection.created' : 'connection.reconnected';
        const { actor, reason } = grant.cause;
        await this.events.record(
          { type, ...identity, actor, detail: { status: 'active', reason } },
          transaction,
        );
        const { owner, grantedAt } = grant;
        if (owner) await this.owners.record([{ id: stored.id, grantedAt, owner }], transaction);
        if (provider !== OSC) await this.removeUnreachable(grant, transaction);
      }
      return transaction.connection.findUniqueOrThrow({ where: { identity }, omit: { accessToken: true } });
    });
  }

  /**
   * A grant from before the provider had an `accountField` is replaced, as it would have been then. Beside a named
   * one, no caller could ask for it. It is not revoked, since it may be the same account's.
   */
  private async removeUnreachable(grant: NewGrant, transaction: Transaction): Promise<void> {
    const { userId, provider, workspace, cause } = grant;
    if (workspace === NO_WORKSPACE) return;
    const { count } = await transaction.connection.deleteMany({
      where: { userId, provider, workspace: NO_WORKSPACE },
    });
    const event = { userId, provider, actor: cause.actor, detail: { reason: 'replaced' } };
    if (count > 0) await this.events.record({ type: 'connection.deleted', ...event }, transaction);
  }

  /** Those of the ids whose connection has not been deleted, each with the services that its user has stopped. */
  async remaining(ids: string[]): Promise<Map<string, string>> {
    const rows = await this.database.prisma.$queryRaw<{ id: string; stopped: string }[]>`
      SELECT id, ${Prisma.raw(STOPPED_SERVICES)} AS stopped FROM connections WHERE id = ANY(${ids}::uuid[])`;
    return new Map(rows.map(({ id, stopped }) => [id, stopped]));
  }

  /** All of one user's connections, which are few. */
  ofUser(userId: string, provider?: string): Promise<ConnectionRow[]> {
    return this.database.prisma.connection.findMany({
      where: { userId, provider },
      orderBy: [{ provider: 'asc' }, { workspace: 'asc' }],
      omit: { accessToken: true },
    });
  }

  async list(filter: ConnectionFilter, take: number, after?: string[]): Promise<ConnectionRow[]> {
    const conditions = [
      filter.app === undefined ? [] : ofApp(filter.app),
      filter.userId === undefined ? [] : Prisma.sql`user_id = ${filter.userId}`,
      filter.provider === undefined ? [] : Prisma.sql`provider = ${filter.provider}`,
      filter.workspace === undefined ? [] : Prisma.sql`workspace = ${filter.workspace}`,
      filter.providers?.length ? Prisma.sql`provider = ANY(${filter.providers})` : [],
      filter.status === undefined ? [] : Prisma.sql`status = ${filter.status}`,
      filter.failing ? Prisma.sql`status = 'active' AND failures > 0` : [],
      filter.search === undefined ? [] : containing(filter.search),
      after ? Prisma.sql`(user_id, provider, workspace) > (${Prisma.join(after)})` : Prisma.sql`true`,
    ].flat();
    // No index has this order. Walking one for a rare text would fetch every row by itself, far slower than a scan.
    const first = filter.search === undefined ? Prisma.sql`user_id` : Prisma.sql`user_id || ''`;
    // Raw, for the row comparison that lets an index start at the cursor.
    const ids = await this.database.prisma.$queryRaw<{ id: string }[]>`
      SELECT id FROM connections WHERE ${Prisma.join(conditions, ' AND ')}
      ORDER BY ${first}, provider, workspace LIMIT ${take}`;
    return this.database.prisma.connection.findMany({
      where: { id: { in: ids.map(({ id }) => id) } },
      orderBy: [{ userId: 'asc' }, { provider: 'asc' }, { workspace: 'asc' }],
      omit: { accessToken: true },
      take,
    });
  }
}
