import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Batcher } from '#concurrency';
import { Database, DatabaseClock, Prisma } from '#database';
import type { Params } from '#providers';
import type { ConnectionKey, Status } from '../connection.js';
import { ACCESS_TOKEN, REFRESH_TOKEN, TokenSealer } from '../token-sealer.js';

export type Doubt = 'refresh_interrupted' | 'reply_lost';

/** The sole right to present one connection's refresh token, until `endsLocal`. */
export interface Lease extends ConnectionKey {
  id: string;
  leaseId: string;
  version: number;
  status: Status;
  clientId: string | null;
  params: Params;
  resource: string | null;
  scopes: string[];
  grantedAt: Date;
  /** `connection.expiring` has been sent for this grant. */
  warned: boolean;
  ownerKnown: boolean;
  publicClient: boolean;
  renewable: boolean;
  /** A caller asked for another token. */
  forCaller?: boolean;
  failures: number;
  doubt: Doubt | null;
  expiresAt: Date | null;
  lifetimeSeconds: number | null;
  /** Throws an UnreadableError if the token does not open. */
  openRefreshToken(): string | undefined;
  /** Only for a grant that is not renewable. */
  openAccessToken(): string;
  claimedAt: Date;
  clock: DatabaseClock;
  /** On `performance.now()`, erring early. */
  endsLocal: number;
}

export interface LeaseTerms {
  leaseMs: number;
  /** A lease that ended before this time is abandoned. Null: none can be told to be. */
  abandonedBefore: Date | null;
}

/** How often callers may force a refresh that is not due: `burst` at once, then one per `intervalMs`. */
export interface ForceAllowance {
  burst: number;
  intervalMs: number;
}

/** Why a connection can or cannot be refreshed just now. */
export interface RefreshState {
  tokenId: string;
  status: Status;
  renewable: boolean;
  failures: number;
  lastErrorDetail: string | null;
  /** Null when it is not leased, and negative once the lease has run out. */
  leaseLeftMs: number | null;
  dueInMs: number | null;
}

type Row = Omit<Lease, 'openRefreshToken' | 'openAccessToken' | 'claimedAt' | 'clock' | 'endsLocal'> & {
  sealed: Uint8Array;
  now: number;
};

interface Renewal {
  lease: Lease;
  leaseMs: number;
  error: { code: string; detail: string };
}

// Sorting a whole backlog by urgency would cost more the longer it is, so only its oldest part is sorted.
const URGENCY_WINDOW = 400;
const PERSISTENT_FAILURES = 3;

function unleased({ abandonedBefore }: LeaseTerms): Prisma.Sql {
  return Prisma.sql`(lease_until IS NULL OR lease_until < ${abandonedBefore}::timestamptz)`;
}

@Injectable()
export class LeasesRepository {
  private readonly states = new Batcher<string, RefreshState | undefined>({
    run: (ids) => this.selectStates(ids),
    maxBatch: 500,
    maxRunning: 1,
    maxWaiting: 5000,
  });

  private readonly renewals = new Batcher<Renewal, boolean>({
    run: (renewals) => this.writeRenewals(renewals),
    maxBatch: 500,
    maxRunning: 1,
    maxWaiting: Infinity,
  });

  constructor(
    private readonly database: Database,
    private readonly sealer: TokenSealer,
  ) {}

  /** Leased or not. The order keeps each look-up a probe of its index. */
  async providersWithDue(providers: string[]): Promise<string[]> {
    const oldest = (condition: Prisma.Sql): Prisma.Sql => Prisma.sql`(
      SELECT refresh_at FROM connections
      WHERE provider = name AND refresh_at <= now() AND ${condition} ORDER BY refresh_at LIMIT 1)`;
    const rows = await this.database.prisma.$queryRaw<{ name: string }[]>`
      SELECT name FROM unnest(${providers}::text[]) AS name
      WHERE coalesce(${oldest(Prisma.sql`failures = 0`)}, ${oldest(Prisma.sql`failures > 0`)}) IS NOT NULL`;
    return rows.map(({ name }) => name);
  }

  /**
   * The due connections whose tokens run out first. Those that keep failing come last and cannot fill the window,
   * and a probe takes whichever is least likely to fail on its own account.
   */
  claimDue(provider: string, count: number, terms: LeaseTerms, probe: boolean): Promise<Lease[]> {
    const due = Prisma.sql`provider = ${provider} AND refresh_at <= now() AND ${unleased(terms)}`;
    const oldest = (condition: Prisma.Sql): Prisma.Sql =>
      Prisma.sql`(SELECT id FROM connections WHERE ${due} AND ${condition} ORDER BY refresh_at LIMIT ${URGENCY_WINDOW})`;
    // The condition is checked again on the locked row; IS TRUE keeps the planner from reading its index for that.
    return this.claim(
      terms,
      Prisma.sql`
        SELECT id FROM connections
        WHERE id = ANY(ARRAY(${oldest(Prisma.sql`failures = 0`)} UNION ALL ${oldest(Prisma.sql`failures > 0`)}))
          AND (${due}) IS TRUE
        ORDER BY ${probe ? Prisma.sql`failures` : Prisma.sql`failures > ${PERSISTENT_FAILURES}`}, expires_at
        LIMIT ${count}
        FOR UPDATE SKIP LOCKED`,
    );
  }

  /** For a caller: only while `tokenId` is current, outside any backoff, and within the allowance. */
  async claimForCaller(
    { id, tokenId }: { id: string; tokenId: string },
    terms: LeaseTerms,
    { burst, intervalMs }: ForceAllowance,
  ): Promise<Lease | undefined> {
    const [lease] = await this.claim(
      terms,
      Prisma.sql`
        SELECT id FROM connections
        WHERE id = ${id}::uuid AND token_id = ${tokenId} AND status = 'active' AND ${unleased(terms)}
          AND (refresh_at <= now() OR (
            failures = 0 AND coalesce(forced_until, now()) <= now() + ${(burst - 1) * intervalMs} * interval '1 ms'))
        FOR UPDATE SKIP LOCKED`,
      Prisma.sql`, forced_until = CASE WHEN refresh_at <= now() THEN forced_until
        ELSE greatest(forced_until, now()) + ${intervalMs} * interval '1 ms' END`,
    );
    return lease && { ...lease, forCaller: true };
  }

  async claimNow(id: string, terms: LeaseTerms): Promise<Lease | undefined> {
    const chosen = Prisma.sql`
      SELECT id FROM connections WHERE id = ${id}::uuid AND status <> 'needs_reconnect' AND ${unleased(terms)}
      FOR UPDATE SKIP LOCKED`;
    return (await this.claim(terms, chosen))[0];
  }

  /**
   * Puts the lease's end off, even one that has passed, unless another has taken the row. `error` tells operators
   * and callers why the refresh takes so long, until its result is written.
   */
  async renew(lease: Lease, leaseMs: number, error: Renewal['error']): Promise<boolean> {
    const endsLocal = performance.now() + leaseMs;
    const renewed = await this.renewals.add({ lease, leaseMs, error });
    if (renewed) lease.endsLocal = endsLocal;
    return renewed;
  }

  /** Has the scheduler come to a connection sooner than was planned. One that is being refreshed plans for itself. */
  async visitBy(id: string, at: Date): Promise<void> {
    await this.database.prisma.$executeRaw`
      UPDATE connections SET refresh_at = ${at} WHERE id = ${id}::uuid AND refresh_at > ${at} AND lease_id IS NULL`;
  }

  /** Callers who wait for another replica ask this again and again, so they share statements. */
  stateOf(id: string): Promise<RefreshState | undefined> {
    return this.states.add(id);
  }

  /** Waits for no row, so that it cannot deadlock with a batch of results. */
  private async writeRenewals(renewals: Renewal[]): Promise<boolean[]> {
    const wanted = renewals.map(({ lease, leaseMs, error }) => ({
      id: lease.id,
      lease_id: lease.leaseId,
      ms: leaseMs,
      ...error,
    }));
    const rows = await this.database.prisma.$queryRaw<{ id: string; leaseId: string }[]>`
      UPDATE connections c SET
        lease_until = now() + r.ms * interval '1 ms', failures = greatest(c.failures, 1),
        last_error = r.code, last_error_detail = r.detail, last_error_at = now()
      FROM jsonb_to_recordset(${JSON.stringify(wanted)}::jsonb) AS r (id uuid, lease_id uuid, ms int, code text, detail text)
      WHERE c.id = r.id AND c.lease_id = r.lease_id AND c.id = ANY(ARRAY(
        SELECT id FROM connections WHERE id = ANY(${wanted.map(({ id }) => id)}::uuid[]) FOR UPDATE SKIP LOCKED))
      RETURNING c.id, c.lease_id AS "leaseId"`;
    const holders = new Map(rows.map(({ id, leaseId }) => [id, leaseId]));
    return renewals.map(({ lease }) => holders.get(lease.id) === lease.leaseId);
  }

  private async selectStates(ids: string[]): Promise<(RefreshState | undefined)[]> {
    const rows = await this.database.prisma.$queryRaw<(RefreshState & { id: string })[]>`
      SELECT id, token_id AS "tokenId", status, refresh_token IS NOT NULL AS renewable, failures,
        last_error_detail AS "lastErrorDetail",
        (extract(epoch FROM lease_until - now()) * 1000)::float8 AS "leaseLeftMs",
        (extract(epoch FROM refresh_at - now()) * 1000)::float8 AS "dueInMs"
      FROM connections WHERE id = ANY(${ids}::uuid[])`;
    const byId = new Map(rows.map((row) => [row.id, row]));
    return ids.map((id) => byId.get(id));
  }

  /**
   * One statement, so no transaction or pooled connection is held while the provider is called. An early refresh
   * makes the row due, so that the scheduler takes over if this process dies.
   */
  private async claim({ leaseMs }: LeaseTerms, chosen: Prisma.Sql, alsoSet = Prisma.empty): Promise<Lease[]> {
    const endsLocal = performance.now() + leaseMs;
    const rows = await this.database.prisma.$queryRaw<Row[]>`
      UPDATE connections SET
        lease_id = ${randomUUID()}::uuid,
        lease_until = now() + ${leaseMs} * interval '1 ms',
        refresh_at = least(refresh_at, now()),
        doubt = CASE WHEN lease_id IS NULL THEN doubt ELSE 'refresh_interrupted' END
        ${alsoSet}
      WHERE id = ANY(ARRAY(${chosen}))
      RETURNING id, user_id AS "userId", provider, workspace, lease_id AS "leaseId", version, status,
        client_id AS "clientId", failures, doubt, expires_at AS "expiresAt", lifetime_seconds AS "lifetimeSeconds",
        params, resource, scopes, granted_at AS "grantedAt", coalesce(warned_at > granted_at, false) AS warned,
        EXISTS (SELECT FROM grant_owners o WHERE connection_id = id AND o.granted_at = connections.granted_at) AS "ownerKnown",
        coalesce(public_granted_at = granted_at, false) AS "publicClient", refresh_token IS NOT NULL AS renewable,
        coalesce(refresh_token, access_token) AS sealed, (extract(epoch FROM now()) * 1000)::float8 AS now`;
    // RETURNING has no order of its own.
    rows.sort((one, other) => Number(one.expiresAt) - Number(other.expiresAt));
    return rows.map(({ sealed, now, ...row }) => ({
      ...row,
      endsLocal,
      claimedAt: new Date(now),
      clock: new DatabaseClock(now),
      openRefreshToken: () => (row.renewable ? this.sealer.open(REFRESH_TOKEN, row, sealed) : undefined),
      openAccessToken: () => this.sealer.open(ACCESS_TOKEN, row, sealed),
    }));
  }
}
