import { Injectable } from '@nestjs/common';
import { Batcher } from '#concurrency';
import { hashSecret, randomSecret } from '#keyring';
import { Problem } from '../../server/http/problem.js';
import { USER_KEY_PREFIX } from '../authenticator.js';
import type { Caller } from '../caller.js';
import { narrow } from '../permissions/narrowing.js';
import { DEFAULT_SECONDS, type NewUserKey, type UserKey } from './user-keys.dto.js';
import { MAX_LIVE_KEYS, type Minting, type Obstacle, UserKeysRepository } from './user-keys.repository.js';

const REFUSALS: Record<Obstacle, Problem> = {
  minter_ended: new Problem(
    'unauthorized',
    'This credential has expired or was revoked, so it mints no key.',
  ),
  erased: new Problem('not_connected', 'This user was erased meanwhile, so no key was made.'),
  too_many: new Problem(
    'rate_limited',
    `This caller has ${MAX_LIVE_KEYS} live keys for this user. Use one again, or give them a shorter expiresIn.`,
    { retryAfterMs: 30_000 },
  ),
};

@Injectable()
export class UserKeysService {
  // A mint holds a connection of the pool, so only two may at a time.
  private readonly mints = new Batcher<Minting, Date | Obstacle>({
    run: (mintings) => Promise.all(mintings.map((minting) => this.repository.create(minting))),
    maxBatch: 1,
    maxRunning: 2,
    maxWaiting: 1000,
  });

  constructor(private readonly repository: UserKeysRepository) {}

  async mint(minter: Caller, userId: string, asked: NewUserKey): Promise<UserKey> {
    const permissions = { ...narrow(minter, asked), userId, workspace: asked.workspace };
    const key = USER_KEY_PREFIX + randomSecret();
    const seconds = asked.expiresIn ?? DEFAULT_SECONDS;
    const askedAt = performance.now();
    const outcome = await this.mints.add({ hash: hashSecret(key), minter, permissions, seconds, askedAt });
    if (typeof outcome === 'string') throw REFUSALS[outcome];
    return { key, expiresAt: outcome };
  }
}
