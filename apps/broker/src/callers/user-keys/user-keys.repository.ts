import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, Prisma, type Transaction } from '#database';
import { EventLog } from '../../events/event-log.js';
import type { Actor } from '../../events/event.js';
import type { Caller } from '../caller.js';
import { CallerEntries } from '../jwt/caller-entry.js';
import type { KeyRecord } from '../key-checks.js';
import { limitsFromJson, limitsToJson, type Permissions } from '../permissions/permissions.js';
import {
  findStored,
  hasUnknownLimit,
  storedLimits,
  type StoredLimits,
  toStored,
} from '../permissions/storage.js';
import { StopsService } from '../stops/stops.service.js';
import { MAX_SECONDS, UserKey } from './user-keys.dto.js';

export const MAX_LIVE_KEYS = 10_000;

export interface Minting {
  hash: string;
  minter: Caller;
  permissions: Permissions & { userId: string };
  name?: string;
  seconds: number;
  /** `performance.now()` when it was asked for. */
  askedAt: number;
}

export type Obstacle = 'minter_ended' | 'erased' | 'stopped' | 'too_many';

export type Minted = Pick<UserKey, 'id' | 'expiresAt'>;

/** A live user key, as the caller that it stands for. */
export type Job = KeyRecord['caller'] & Required<Pick<Caller, 'job' | 'issuedAt' | 'expiresAt'>>;

interface StoredCaller
  extends
    Pick<Caller, 'id' | 'name' | 'subject' | 'signer' | 'scopes' | 'userId' | 'workspace' | 'minterCaps'>,
    StoredLimits {
  /** Of the minter's entry in the callers file, as it was. */
  entryDigest?: string;
  jobName?: string;
}

interface KeyRow {
  keyHash: string;
  jobId: string;
  caller: StoredCaller;
  issuedAt: number;
  expiresAt: number;
  msLeft: number;
  edition: string;
}

/** Derived, so that a key which an earlier release minted has one too. */
const JOB_ID = `left(encode(sha256(convert_to(key_hash, 'UTF8')), 'hex'), 32)::uuid::text`;

const SELECT_ROWS = `
  SELECT key_hash AS "keyHash", ${JOB_ID} AS "jobId", caller, date_part('epoch', expires_at - now()) * 1000 AS "msLeft",
    (date_part('epoch', coalesce(created_at, expires_at - interval '${MAX_SECONDS} s')) * 1000)::bigint::float8 AS "issuedAt",
    (date_part('epoch', expires_at) * 1000)::bigint::float8 AS "expiresAt",
    coalesce((SELECT extract(epoch FROM at)::text FROM markers WHERE name = 'user keys ended'), '') AS edition
  FROM user_keys`;

const SELECT_KEYS = `${SELECT_ROWS} WHERE key_hash = ANY($1)`;

function liveKeysOf(userId: string, service?: string): Prisma.Sql {
  return Prisma.sql`user_hash = sha256(convert_to(${userId}, 'UTF8')) AND expires_at > now()
    AND (caller->>'name' = ${service ?? null}) IS NOT FALSE`;
}

@Injectable()
export class UserKeysRepository {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
    private readonly entries: CallerEntries,
    private readonly stops: StopsService,
  ) {}

  /** Its locks make an erasure or a revocation either show here, or wait and end the key. */
  async create(minting: Minting): Promise<Minted | Obstacle> {
    const { hash, minter, permissions, seconds, askedAt } = minting;
    const clock = await this.database.clock();
    const begunAt = new Date(clock.now());
    const entryDigest = this.entries.withId(minter.id)?.digest;
    const apiKeyId = entryDigest === undefined ? minter.id : null;
    const { id, name, subject, signer } = minter;
    const { scopes, userId, workspace, minterCaps } = permissions;
    const { keyHash, ...limits } = toStored(hash, limitsToJson(permissions));
    const caller: StoredCaller = {
      id,
      name,
      subject,
      signer,
      scopes,
      userId,
      workspace,
      ...limits,
      minterCaps,
      entryDigest,
      jobName: minting.name,
    };
    return this.database.transaction(async (transaction) => {
      if (await this.events.erasedSince(userId, new Date(clock.at(askedAt)), transaction)) return 'erased';
      const minterEnd = apiKeyId === null ? minter.expiresAt : await this.endOfKey(apiKeyId, transaction);
      const expiresAt = new Date(Math.min(begunAt.getTime() + seconds * 1000, minterEnd ?? Infinity));
      if (expiresAt <= begunAt) return 'minter_ended';
      if (await this.stops.has(userId, name, transaction)) return 'stopped';
      await lockUntilCommit(transaction, `user keys of ${id} ${userId}`);
      const [inserted] = await transaction.$queryRaw<{ id: string }[]>`
        INSERT INTO user_keys (key_hash, user_hash, minter_id, api_key_id, caller, expires_at)
        SELECT ${keyHash}, owner, ${id}, ${apiKeyId}::uuid, ${JSON.stringify(caller)}::jsonb, ${expiresAt}
        FROM sha256(convert_to(${userId}, 'UTF8')) AS owner
        WHERE (SELECT count(*) FROM user_keys WHERE user_hash = owner AND minter_id = ${id} AND expires_at > now())
          < ${MAX_LIVE_KEYS}
        RETURNING ${Prisma.raw(JOB_ID)} AS id`;
      if (!inserted) return 'too_many';
      const event = { userId, workspace, actor: minter, detail: { id: inserted.id, scopes, expiresAt } };
      await this.events.record({ type: 'user_key.created', ...event }, transaction);
      return { id: inserted.id, expiresAt };
    });
  }

  /**
   * One result per hash. A key whose minter was revoked or whose user was erased is gone, and so undefined.
   * One that has no time of minting counts as the oldest that it can be.
   */
  async findByHashes(hashes: string[]): Promise<(KeyRecord | undefined)[]> {
    const rows = await findStored(hashes, (keyHashes) =>
      this.database.selectRows<KeyRow>('user_keys', SELECT_KEYS, [keyHashes]),
    );
    return rows.map((row) => row && this.toRecord(row));
  }

  /** Newest first. */
  async list(userId: string, service: string | undefined, take: number, after?: string[]): Promise<Job[]> {
    const digests = this.entries.all.map(({ digest }) => digest);
    const rows = await this.database.prisma.$queryRaw<KeyRow[]>`
      SELECT * FROM (${Prisma.raw(SELECT_ROWS)} WHERE ${liveKeysOf(userId, service)}) live
      WHERE (caller->>'entryDigest' IS NULL OR caller->>'entryDigest' = ANY(${digests}::text[]))
        AND ${after ? Prisma.sql`("issuedAt", "jobId") < (${after[0]}::float8, ${after[1]})` : true}
      ORDER BY "issuedAt" DESC, "jobId" DESC LIMIT ${take}`;
    return rows.map((row) => ({ ...this.toRecord(row).caller, expiresAt: row.expiresAt }) as Job);
  }

  /** What the row of a live key is found by. */
  async hashOf(userId: string, id: string, db: Transaction): Promise<string | undefined> {
    const [key] = await db.$queryRaw<{ hash: string }[]>`
      SELECT key_hash AS hash FROM user_keys WHERE ${liveKeysOf(userId)} AND ${Prisma.raw(JOB_ID)} = ${id}`;
    return key?.hash;
  }

  delete(userId: string, id: string, actor?: Actor, service?: string): Promise<boolean> {
    const key = Prisma.sql`user_keys WHERE ${liveKeysOf(userId, service)} AND ${Prisma.raw(JOB_ID)} = ${id}`;
    return this.database.transaction(async (transaction) => {
      // The marker first, as in the triggers that end keys.
      await transaction.$executeRaw`SELECT mark_user_keys_ended() FROM ${key}`;
      if ((await transaction.$executeRaw`DELETE FROM ${key}`) === 0) return false;
      await this.events.record({ type: 'user_key.revoked', userId, actor, detail: { id } }, transaction);
      return true;
    });
  }

  private toRecord({ caller: stored, jobId, issuedAt, msLeft, edition }: KeyRow): KeyRecord {
    const job = { id: jobId, name: stored.jobName ?? null };
    const { id, name, subject, signer, scopes, userId, workspace, minterCaps } = stored;
    const limits = limitsFromJson(storedLimits(stored));
    return {
      caller: { id, name, subject, signer, scopes, userId, workspace, ...limits, minterCaps, issuedAt, job },
      ended: this.endingOf(stored, msLeft),
      msLeft,
      edition,
    };
  }

  private endingOf(stored: StoredCaller, msLeft: number): string | null {
    if (msLeft <= 0) return 'user_key_expired';
    if (stored.entryDigest !== this.entries.withId(stored.id)?.digest) return 'minter_changed';
    return hasUnknownLimit(stored) ? 'unknown_limit' : null;
  }

  private async endOfKey(id: string, transaction: Transaction): Promise<number> {
    const [key] = await transaction.$queryRaw<{ expiresAt: Date | null }[]>`
      SELECT expires_at AS "expiresAt" FROM api_keys WHERE id = ${id}::uuid FOR KEY SHARE`;
    return key ? (key.expiresAt?.getTime() ?? Infinity) : 0;
  }
}
