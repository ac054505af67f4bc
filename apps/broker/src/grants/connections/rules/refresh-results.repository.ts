import { Injectable } from '@nestjs/common';
import { Batcher } from '#concurrency';
import { Database, isDatabaseOutage, type Transaction } from '#database';
import { EventLog } from '../../../events/event-log.js';
import { RevocationsRepository } from '../../revocation/revocations.repository.js';
import type { Status } from '../connection.js';
import { ownerBehind } from '../osc-owner.js';
import { OwnersRepository } from './owners.repository.js';
import { newTokenId } from './connections.repository.js';
import type { Doubt, Lease } from './leases.repository.js';
import { ACCESS_TOKEN, REFRESH_TOKEN, TokenSealer } from '../token-sealer.js';

/** What a refresh writes back as it gives up its lease. */
export interface RefreshResult {
  status: Status;
  refreshAt: Date | null;
  failures: number;
  doubt: Doubt | null;
  error?: { code: string; detail: string };
  refreshToken?: string;
  /** Set when it is time to announce the grant's end. */
  grantEndsAt?: Date;
  access?: {
    token: string;
    expiresAt: Date | null;
    lifetimeSeconds: number | null;
    scopes?: string[];
    metadata?: object;
    publicClient?: boolean;
  };
}

const STATUS_EVENTS = {
  active: 'connection.recovered',
  suspended: 'connection.suspended',
  needs_reconnect: 'connection.needs_reconnect',
} as const;

type SealedResult = { id: string; lease_id: string; version: number; status: Status } & Record<
  string,
  unknown
>;

/**
 * New tokens are written as long as the row still holds the ones they replace, even if the lease has passed on:
 * they are the only live ones. Anything else needs the lease. A disconnect or a new sign-in defeats both.
 * The warning that a grant has no refresh token stays true, so no visit clears it.
 */
function writeResults(
  db: Transaction,
  results: SealedResult[],
  sameStatus: boolean,
): Promise<{ id: string }[]> {
  return db.$queryRaw`
    UPDATE connections c SET
      status = r.status, refresh_at = r.refresh_at, failures = r.failures, doubt = r.doubt,
      lease_id = NULL, lease_until = NULL,
      (last_error, last_error_detail, last_error_at) = (
        SELECT r.error, r.detail, now() WHERE r.error IS NOT NULL
        UNION ALL SELECT c.last_error, c.last_error_detail, c.last_error_at
        WHERE r.error IS NULL AND c.last_error = 'no_refresh_token'),
      public_granted_at = CASE WHEN r.public_client THEN c.granted_at ELSE c.public_granted_at END,
      version = c.version + (r.refresh_token IS NOT NULL)::int,
      refresh_token = coalesce(decode(r.refresh_token, 'base64'), c.refresh_token),
      access_token = coalesce(decode(r.access_token, 'base64'), c.access_token),
      token_id = coalesce(r.token_id, c.token_id),
      scopes = coalesce(r.scopes, c.scopes),
      metadata = c.metadata || coalesce(r.metadata, '{}'),
      expires_at = CASE WHEN r.token_id IS NULL THEN c.expires_at ELSE r.expires_at END,
      lifetime_seconds = CASE WHEN r.token_id IS NULL THEN c.lifetime_seconds ELSE r.lifetime_seconds END,
      refreshed_at = CASE WHEN r.token_id IS NULL THEN c.refreshed_at ELSE now() END
    FROM jsonb_to_recordset(${JSON.stringify(results)}::jsonb) AS r (
      id uuid, lease_id uuid, version int, status text, refresh_at timestamptz, failures int, doubt text,
      error text, detail text, refresh_token text, access_token text, token_id text, scopes text[], metadata jsonb,
      expires_at timestamptz, lifetime_seconds int, public_client boolean)
    WHERE c.id = ANY(${results.map(({ id }) => id)}::uuid[]) AND c.id = r.id AND c.version = r.version
      AND (r.refresh_token IS NOT NULL OR c.lease_id = r.lease_id)
      AND (c.status = r.status OR NOT ${sameStatus})
    RETURNING c.id`;
}

@Injectable()
export class RefreshResultsRepository {
  // Nearly all results leave the status as it is, and those can share a statement and a commit.
  private readonly routine = new Batcher<SealedResult, boolean>({
    run: (results) => this.writeRoutine(results),
    maxBatch: 200,
    maxRunning: 2,
    maxWaiting: Infinity,
  });

  constructor(
    private readonly database: Database,
    private readonly sealer: TokenSealer,
    private readonly events: EventLog,
    private readonly revocations: RevocationsRepository,
    private readonly owners: OwnersRepository,
  ) {}

  /** False if the row has moved on. Safe to repeat. */
  async save(lease: Lease, result: RefreshResult): Promise<boolean> {
    const sealed = this.seal(lease, result);
    // An import's own token proves nothing, so its first refresh says whose it is.
    const owner = result.access && !lease.ownerKnown && ownerBehind(lease, result.access.token);
    const routine = result.status === lease.status && !result.grantEndsAt && !owner;
    if (routine && (await this.routine.add(sealed))) return true;
    return this.database.transaction(async (transaction) => {
      const [before] = await transaction.$queryRaw<{ status: Status }[]>`
        SELECT status FROM connections WHERE id = ${lease.id}::uuid FOR UPDATE`;
      if (!before) await this.revokeOrphans(lease, result, transaction);
      if ((await writeResults(transaction, [sealed], false)).length === 0) return false;
      const { status, error } = result;
      if (before?.status !== status) {
        const { userId, provider, workspace } = lease;
        const event = { userId, provider, workspace, detail: { status, reason: error?.code } };
        await this.events.record({ type: STATUS_EVENTS[status], ...event }, transaction);
      }
      if (owner) await this.owners.record([{ id: lease.id, grantedAt: lease.grantedAt, owner }], transaction);
      await this.announceEnd(lease, result, transaction);
      return true;
    });
  }

  private async announceEnd(
    { id, userId, provider, workspace }: Lease,
    { status, grantEndsAt }: RefreshResult,
    transaction: Transaction,
  ): Promise<void> {
    if (!grantEndsAt) return;
    const marked = await transaction.$executeRaw`
      UPDATE connections SET warned_at = now() WHERE id = ${id}::uuid AND (warned_at > granted_at) IS NOT TRUE`;
    const event = { userId, provider, workspace, detail: { status, grantEndsAt } };
    if (marked > 0) await this.events.record({ type: 'connection.expiring', ...event }, transaction);
  }

  /** The disconnect revoked the tokens that it found, and these are their successors. */
  private async revokeOrphans(
    lease: Lease,
    { access, refreshToken }: RefreshResult,
    transaction: Transaction,
  ): Promise<void> {
    if (!access && !refreshToken) return;
    const erased = await this.events.erasedSince(lease.userId, lease.claimedAt, transaction);
    const successors = { accessToken: access?.token ?? '', refreshToken, expiresAt: access?.expiresAt };
    await this.revocations.enqueue({ ...lease, ...successors }, transaction, { erased });
  }

  private async writeRoutine(results: SealedResult[]): Promise<boolean[]> {
    const ids = results.map(({ id }) => id);
    // A row's late result and its successor's must not share a statement, which would apply just one of them.
    const alone = results.filter(({ id }) => ids.indexOf(id) === ids.lastIndexOf(id));
    try {
      const written = new Set((await writeResults(this.database.prisma, alone, true)).map(({ id }) => id));
      return ids.map((id) => written.has(id));
    } catch (error) {
      if (isDatabaseOutage(error)) throw error;
      // Each is then tried by itself, so one that Postgres rejects holds up no other.
      return ids.map(() => false);
    }
  }

  private seal(lease: Lease, { access, refreshToken, error, ...result }: RefreshResult): SealedResult {
    return {
      id: lease.id,
      lease_id: lease.leaseId,
      version: lease.version,
      status: result.status,
      refresh_at: result.refreshAt,
      failures: result.failures,
      doubt: result.doubt,
      error: error?.code,
      detail: error?.detail,
      refresh_token: refreshToken && this.sealer.seal(REFRESH_TOKEN, lease, refreshToken).toString('base64'),
      access_token: access && this.sealer.seal(ACCESS_TOKEN, lease, access.token).toString('base64'),
      token_id: access && newTokenId(),
      expires_at: access?.expiresAt,
      lifetime_seconds: access?.lifetimeSeconds,
      scopes: access?.scopes,
      metadata: access?.metadata,
      public_client: access?.publicClient,
    };
  }
}
