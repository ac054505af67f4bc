import { Injectable } from '@nestjs/common';
import { Batcher } from '#concurrency';
import { hashSecret, randomSecret } from '#keyring';
import type { Actor } from '../../events/event.js';
import { UUID } from '../../server/http/fields.js';
import { type Keyset, type Page, PageQuery, paginate, SEQUENCE_NUMBER } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import { Authenticator, USER_KEY_PREFIX } from '../authenticator.js';
import type { Caller } from '../caller.js';
import { narrow } from '../permissions/narrowing.js';
import { shownLimits, USER_KEY_LIMITS, type ShownLimits, writtenLimits } from '../permissions/permissions.js';
import { STOPPED_BY_USER } from '../stops/stopped.js';
import { DEFAULT_SECONDS, LiveUserKey, type NewUserKey, type UserKey } from './user-keys.dto.js';
import {
  type Job,
  MAX_LIVE_KEYS,
  type Minted,
  type Minting,
  type Obstacle,
  UserKeysRepository,
} from './user-keys.repository.js';

const REFUSALS: Record<Obstacle, Problem> = {
  minter_ended: new Problem(
    'unauthorized',
    'This credential has expired or was revoked, so it mints no key.',
  ),
  erased: new Problem('not_connected', 'This user was erased meanwhile, so no key was made.'),
  stopped: STOPPED_BY_USER,
  too_many: new Problem(
    'rate_limited',
    `This caller has ${MAX_LIVE_KEYS} live keys for this user. Use one again, or give them a shorter expiresIn.`,
    { retryAfterMs: 30_000 },
  ),
};

const NEWEST_FIRST: Keyset<Job> = {
  keyOf: ({ issuedAt, job }) => [String(issuedAt), job.id],
  shape: [SEQUENCE_NUMBER, UUID.pattern],
};

function toLiveKey(key: Job): LiveUserKey & ShownLimits {
  return {
    ...key.job,
    service: key.name,
    scopes: key.scopes,
    workspace: key.workspace ?? null,
    ...shownLimits(writtenLimits(key), USER_KEY_LIMITS),
    createdAt: new Date(key.issuedAt),
    expiresAt: new Date(key.expiresAt),
  };
}

@Injectable()
export class UserKeysService {
  // A mint holds a connection of the pool, so only two may at a time.
  private readonly mints = new Batcher<Minting, Minted | Obstacle>({
    run: (mintings) => Promise.all(mintings.map((minting) => this.repository.create(minting))),
    maxBatch: 1,
    maxRunning: 2,
    maxWaiting: 1000,
  });

  constructor(
    private readonly repository: UserKeysRepository,
    private readonly authenticator: Authenticator,
  ) {}

  async mint(minter: Caller, userId: string, asked: NewUserKey): Promise<UserKey> {
    const permissions = { ...narrow(minter, asked), userId, workspace: asked.workspace };
    const key = USER_KEY_PREFIX + randomSecret();
    const seconds = asked.expiresIn ?? DEFAULT_SECONDS;
    const askedAt = performance.now();
    const outcome = await this.mints.add({
      hash: hashSecret(key),
      minter,
      permissions,
      name: asked.name,
      seconds,
      askedAt,
    });
    if (typeof outcome === 'string') throw REFUSALS[outcome];
    return { key, ...outcome };
  }

  /** Of one service, if it is given. */
  list(userId: string, query: PageQuery, service?: string): Promise<Page<LiveUserKey & ShownLimits>> {
    const fetch = (take: number, after?: string[]): Promise<Job[]> =>
      this.repository.list(userId, service, take, after);
    return paginate(query, NEWEST_FIRST, fetch, toLiveKey);
  }

  newestJobs(userId: string, take: number): Promise<Job[]> {
    return this.repository.list(userId, undefined, take);
  }

  /** False if there is no such key. Without an actor, the user has ended it. */
  async revoke(userId: string, id: string, actor?: Actor, service?: string): Promise<boolean> {
    const ended = await this.repository.delete(userId, id, actor, service);
    if (ended) this.authenticator.forgetUserKeys();
    return ended;
  }
}
