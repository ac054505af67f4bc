import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, type Transaction } from '#database';
import { EventLog } from '../../events/event-log.js';
import type { Caller } from '../caller.js';
import { CallerEntries } from '../jwt/caller-entry.js';
import type { KeyRecord } from '../key-checks.js';
import { limitsFromJson, limitsToJson, type Permissions } from '../permissions/permissions.js';
import {
  findStored,
  hasUnknownLimit,
  type StoredLimits,
  storedLimits,
  toStored,
} from '../permissions/storage.js';
import { MAX_SECONDS } from './user-keys.dto.js';

export const MAX_LIVE_KEYS = 10_000;

export interface Minting {
  hash: string;
  minter: Caller;
  permissions: Permissions & { userId: string };
  seconds: number;
  /** `performance.now()` when it was asked for. */
  askedAt: number;
}

export type Obstacle = 'minter_ended' | 'erased' | 'too_many';

interface StoredCaller
  extends
    Pick<Caller, 'id' | 'name' | 'subject' | 'signer' | 'scopes' | 'userId' | 'workspace'>,
    StoredLimits {
  /** Of the minter's entry in the callers file, as it was. */
  entryDigest?: string;
}

interface KeyRow {
  keyHash: string;
  caller: StoredCaller;
  issuedAt: number;
  msLeft: number;
  edition: string;
}

const SELECT_KEYS = `
  SELECT key_hash AS "keyHash", caller, date_part('epoch', expires_at - now()) * 1000 AS "msLeft",
    (date_part('epoch', coalesce(created_at, expires_at - interval '${MAX_SECONDS} s')) * 1000)::bigint AS "issuedAt",
    coalesce((SELECT extract(epoch FROM at)::text FROM markers WHERE name = 'user keys ended'), '') AS edition
  FROM user_keys WHERE key_hash = ANY($1)`;

@Injectable()
export class UserKeysRepository {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
    private readonly entries: CallerEntries,
  ) {}

  /** Gives the key's expiry. Its locks make an erasure or a revocation either show here, or wait and end the key. */
  async create(minting: Minting): Promise<Date | Obstacle> {
    const { hash, minter, permissions, seconds, askedAt } = minting;
    const clock = await this.database.clock();
    const begunAt = new Date(clock.now());
    const entryDigest = this.entries.withId(minter.id)?.digest;
    const apiKeyId = entryDigest === undefined ? minter.id : null;
    const { id, name, subject, signer } = minter;
    const { scopes, userId, workspace } = permissions;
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
      entryDigest,
    };
    return this.database.transaction(async (transaction) => {
      if (await this.events.erasedSince(userId, new Date(clock.at(askedAt)), transaction)) return 'erased';
      const minterEnd = apiKeyId === null ? minter.expiresAt : await this.endOfKey(apiKeyId, transaction);
      const expiresAt = new Date(Math.min(begunAt.getTime() + seconds * 1000, minterEnd ?? Infinity));
      if (expiresAt <= begunAt) return 'minter_ended';
      await lockUntilCommit(transaction, `user keys of ${id} ${userId}`);
      const inserted = await transaction.$executeRaw`
        INSERT INTO user_keys (key_hash, user_hash, minter_id, api_key_id, caller, expires_at)
        SELECT ${keyHash}, owner, ${id}, ${apiKeyId}::uuid, ${JSON.stringify(caller)}::jsonb, ${expiresAt}
        FROM sha256(convert_to(${userId}, 'UTF8')) AS owner
        WHERE (SELECT count(*) FROM user_keys WHERE user_hash = owner AND minter_id = ${id} AND expires_at > now())
          < ${MAX_LIVE_KEYS}`;
      if (inserted === 0) return 'too_many';
      const event = { userId, workspace, actor: minter, detail: { scopes, expiresAt } };
      await this.events.record({ type: 'user_key.created', ...event }, transaction);
      return expiresAt;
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

  private toRecord({ caller: stored, issuedAt, msLeft, edition }: KeyRow): KeyRecord {
    const { id, name, subject, signer, scopes, userId, workspace } = stored;
    const limits = limitsFromJson(storedLimits(stored));
    return {
      caller: { id, name, subject, signer, scopes, userId, workspace, ...limits, issuedAt },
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
