import { Problem } from '../../server/http/problem.js';
import type { Caller } from '../caller.js';
import type { NewApiKey } from './api-keys.dto.js';

export type OwnLimits = Pick<Caller, 'rateLimit' | 'expiresAt'>;
type AskedLimits = Pick<NewApiKey, 'rateLimit' | 'expiresAt'>;

/** A key gets its maker's limits unless it is given tighter ones, or an admin key could make one without its own. */
export function inheritLimits(maker: OwnLimits, asked: AskedLimits): AskedLimits {
  const makerEnd = maker.expiresAt === undefined ? undefined : new Date(maker.expiresAt);
  const { rateLimit = maker.rateLimit, expiresAt = makerEnd } = asked;
  if (rateLimit && maker.rateLimit && rateLimit > maker.rateLimit)
    throw new Problem('forbidden', `rateLimit must be at most this key's own, ${maker.rateLimit}.`);
  if (expiresAt && makerEnd && expiresAt > makerEnd)
    throw new Problem('forbidden', `expiresAt must not be after this key's own, ${makerEnd.toISOString()}.`);
  return { rateLimit, expiresAt };
}
