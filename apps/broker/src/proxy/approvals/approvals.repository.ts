import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, lockUntilCommit, Prisma, type Transaction } from '#database';
import { Keyring, type SealedColumn } from '#keyring';
import type { Caller } from '../../callers/caller.js';
import { CallerEntries } from '../../callers/jwt/caller-entry.js';
import { BAD_KEY } from '../../callers/key-checks.js';
import { STOPPED_BY_USER } from '../../callers/stops/stopped.js';
import { StopsService } from '../../callers/stops/stops.service.js';
import { UserKeysRepository } from '../../callers/user-keys/user-keys.repository.js';
import { EventLog } from '../../events/event-log.js';
import type { Actor, EventType } from '../../events/event.js';
import { notConnected } from '../../grants/connections/connection.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { ofApp, requireAppFilter } from '../../server/apps/known-apps.js';
import { Problem } from '../../server/http/problem.js';
import type { ApprovalRequest, ApprovalStatus } from './approvals.dto.js';
import { REQUEST, SUMMARY } from './approvals.tables.js';
import type { Summary } from './describe-call.js';

const MAX_PENDING = 20;
const STATE_ENDS = Prisma.sql`now() + interval '15 minutes'`;

const TOO_MANY = new Problem(
  'rate_limited',
  `This service has ${MAX_PENDING} pending approvals for this user. Wait until one is decided or has expired.`,
  { retryAfterMs: 10_000 },
);

export interface StoredApproval {
  id: string;
  url: string;
  connectionId: string;
  userId: string;
  provider: string;
  workspace: string;
  service: string;
  jobId: string | null;
  status: ApprovalStatus;
  decidedBy: string | null;
  createdAt: Date;
  expiresAt: Date;
  summary: Summary;
}

export interface NewApproval {
  fingerprint: string;
  caller: Caller;
  grant: StoredToken;
  summary: Summary;
  request: ApprovalRequest;
}

/** Each field that is given narrows the list. */
export interface PendingFilter {
  app?: string;
  userId?: string;
  service?: string;
  jobId?: string;
  providers?: readonly string[];
  workspace?: string;
  connectionIds?: string[];
}

type Row = Omit<StoredApproval, 'url' | 'summary'> & { summary: Uint8Array };

const COLUMNS = Prisma.sql`id, connection_id AS "connectionId", user_id AS "userId", provider, workspace, service,
  job_id AS "jobId", status, decided_by AS "decidedBy", created_at AS "createdAt", expires_at AS "expiresAt", summary`;

@Injectable()
export class ApprovalsRepository {
  /** In every statement, so that an approval whose time or key has ended is gone at once. */
  private readonly live: Prisma.Sql;

  constructor(
    private readonly database: Database,
    private readonly keyring: Keyring,
    private readonly events: EventLog,
    private readonly stops: StopsService,
    private readonly userKeys: UserKeysRepository,
    private readonly entries: CallerEntries,
    private readonly settings: Settings,
  ) {
    this.live = Prisma.sql`expires_at > now()
      AND (entry_digest IS NULL OR entry_digest = ANY(${entries.all.map(({ digest }) => digest)}::text[]))
      AND (api_key_id IS NULL OR EXISTS (
        SELECT FROM api_keys k WHERE k.id = approvals.api_key_id AND (k.expires_at > now()) IS NOT FALSE))
      AND (job_key_hash IS NULL OR EXISTS (
        SELECT FROM user_keys k WHERE k.key_hash = job_key_hash AND k.expires_at > now()))`;
  }

  async withId(id: string): Promise<StoredApproval | undefined> {
    return (await this.select(Prisma.sql`id = ${id}::uuid`, 1))[0];
  }

  /** The one that an identical call has left, unless it has been used. */
  async openFor(fingerprint: string, db?: Transaction): Promise<StoredApproval | undefined> {
    return (await this.select(Prisma.sql`fingerprint = ${fingerprint} AND status <> 'used'`, 1, db))[0];
  }

  /** Oldest first. */
  async pending(filter: PendingFilter, take: number, after?: string[]): Promise<StoredApproval[]> {
    const { app, userId, service, jobId, providers, workspace, connectionIds } = filter;
    await requireAppFilter(this.database.prisma, app);
    const conditions = [
      Prisma.sql`status = 'pending'`,
      app && ofApp(app),
      userId && Prisma.sql`user_id = ${userId}`,
      service && Prisma.sql`service = ${service}`,
      jobId && Prisma.sql`job_id = ${jobId}`,
      providers && Prisma.sql`provider = ANY(${providers}::text[])`,
      workspace && Prisma.sql`workspace = ${workspace}`,
      connectionIds && Prisma.sql`connection_id = ANY(${connectionIds}::uuid[])`,
      after &&
        Prisma.sql`(created_at, id) > (to_timestamp(${after[0]}::numeric / 1000)::timestamptz(3), ${after[1]}::uuid)`,
    ];
    return this.select(Prisma.join(conditions.filter(Boolean), ' AND '), take);
  }

  async pendingAmong(ids: string[]): Promise<Set<string>> {
    const rows = await this.database.prisma.$queryRaw<{ id: string }[]>`
      SELECT id FROM approvals WHERE id = ANY(${ids}::uuid[]) AND status = 'pending' AND ${this.live}`;
    return new Set(rows.map(({ id }) => id));
  }

  /** By id. One that has gone meanwhile is left out. */
  async requestsOf(
    ids: string[],
    db: Transaction = this.database.prisma,
  ): Promise<Map<string, ApprovalRequest>> {
    const rows = await db.approval.findMany({
      where: { id: { in: ids } },
      select: { id: true, request: true },
    });
    return new Map(rows.map(({ id, request }) => [id, this.open(REQUEST, id, request)]));
  }

  /** Gives the one that an identical call has made meanwhile, if there is one. */
  create({ fingerprint, caller, grant, summary, request }: NewApproval): Promise<StoredApproval> {
    const { id: connectionId, userId, provider, workspace } = grant;
    const entryDigest = this.entries.withId(caller.id)?.digest ?? null;
    const id = randomUUID();
    return this.database.transaction(async (transaction) => {
      // A stop takes this lock too, so it either shows here or waits and deletes the new row.
      await lockUntilCommit(transaction, `stops of ${userId}`);
      if (await this.stops.has(userId, caller.name, transaction)) throw STOPPED_BY_USER;
      const made = await this.openFor(fingerprint, transaction);
      if (made) return made;
      const others = Prisma.sql`user_id = ${userId} AND service = ${caller.name} AND status = 'pending'`;
      if ((await this.select(others, MAX_PENDING, transaction)).length === MAX_PENDING) throw TOO_MANY;

      const jobKeyHash = caller.job && (await this.userKeys.hashOf(userId, caller.job.id, transaction));
      const inserted = await transaction.$executeRaw`
        INSERT INTO approvals (id, fingerprint, connection_id, user_id, provider, workspace, service,
          api_key_id, entry_digest, job_key_hash, job_id, summary, request, expires_at)
        SELECT ${id}::uuid, ${fingerprint}, id, ${userId}, ${provider}, ${workspace}, ${caller.name},
          ${entryDigest === null ? caller.id : null}::uuid, ${entryDigest}, ${caller.job ? (jobKeyHash ?? '') : null},
          ${caller.job?.id ?? null}, ${this.seal(SUMMARY, id, summary)}, ${this.seal(REQUEST, id, request)}, ${STATE_ENDS}
        FROM connections WHERE id = ${connectionId}::uuid FOR KEY SHARE`;
      if (inserted === 0) throw notConnected();
      const approval = await this.openFor(fingerprint, transaction);
      if (!approval) throw new Problem('unauthorized', BAD_KEY);
      const detail = { url: approval.url, expiresAt: approval.expiresAt };
      await this.record('approval.requested', approval, caller, detail, transaction);
      return approval;
    });
  }

  /** Undefined unless it was pending. */
  decide(
    id: string,
    status: 'approved' | 'denied',
    decidedBy: string,
    actor?: Actor,
  ): Promise<StoredApproval | undefined> {
    return this.database.transaction(async (transaction) => {
      const [row] = await transaction.$queryRaw<Row[]>`
        UPDATE approvals SET status = ${status}, decided_by = ${decidedBy}, expires_at = ${STATE_ENDS}
        WHERE id = ${id}::uuid AND status = 'pending' AND ${this.live} RETURNING ${COLUMNS}`;
      if (!row) return undefined;
      const approval = this.toApproval(row);
      const detail = { decision: status === 'approved' ? 'approve' : 'deny', decidedBy };
      await this.record('approval.decided', approval, actor, detail, transaction);
      return approval;
    });
  }

  /** True for only one of all who try, on whichever replica. */
  async spend(id: string): Promise<boolean> {
    const spent = await this.database.prisma.$executeRaw`
      UPDATE approvals SET status = 'used', expires_at = ${STATE_ENDS}
      WHERE id = ${id}::uuid AND status = 'approved' AND ${this.live}`;
    return spent === 1;
  }

  private async select(
    where: Prisma.Sql,
    take: number,
    db: Transaction = this.database.prisma,
  ): Promise<StoredApproval[]> {
    const rows = await db.$queryRaw<Row[]>`
      SELECT ${COLUMNS} FROM approvals WHERE ${where} AND ${this.live} ORDER BY created_at, id LIMIT ${take}`;
    return rows.map((row) => this.toApproval(row));
  }

  private toApproval(row: Row): StoredApproval {
    const url = `${this.settings.publicUrl}/auth/approvals/${row.id}`;
    return { ...row, url, summary: this.open(SUMMARY, row.id, row.summary) };
  }

  /** Neither the audit log nor the webhooks' queue is sealed, so an event says nothing of the request. */
  private record(
    type: EventType,
    { id, userId, provider, workspace, service, jobId }: StoredApproval,
    actor: Actor | undefined,
    more: object,
    transaction: Transaction,
  ): Promise<void> {
    const detail = { id, service, jobId, ...more };
    return this.events.record({ type, userId, provider, workspace, actor, detail }, transaction);
  }

  private seal(column: SealedColumn, id: string, value: object): Buffer {
    return this.keyring.seal(JSON.stringify(value), column.context(id));
  }

  private open<Value>(column: SealedColumn, id: string, sealed: Uint8Array): Value {
    return JSON.parse(this.keyring.open(sealed, column.context(id))) as Value;
  }
}
