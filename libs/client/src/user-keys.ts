import { BrokerError } from './errors.js';
import { userPath } from './paths.js';
import { reveal } from './revealed.js';
import { fitsInHeader } from './settings.js';
import type { Transport } from './transport.js';
import type { NewUserKey } from './types.js';

/** A key for one user. As with a token, logging, serialising or spreading it leaves the secret out. */
export class UserKey {
  readonly #secret: string;

  constructor(
    readonly userId: string,
    /** ISO 8601. */
    readonly expiresAt: string,
    secret: string,
    /** What `revokeUserKey` takes. */
    readonly id: string,
  ) {
    this.#secret = secret;
  }

  get key(): string {
    return reveal(this.#secret);
  }
}

export async function mintUserKey(
  transport: Transport,
  userId: string,
  // The rest is sent whole: the broker refuses a misspelt limit, where dropping it would widen the key.
  { signal, ...body }: NewUserKey,
): Promise<UserKey> {
  // Repeatable, since nobody holds a key whose reply was lost.
  const call = { path: userPath(userId, '/keys'), body, signal, repeatable: true };
  const { key, expiresAt, id } = await transport.send<Omit<UserKey, 'userId'>>({ method: 'POST', ...call });
  if (fitsInHeader(key)) return new UserKey(userId, expiresAt, key, id);
  throw new BrokerError('unexpected_reply', 'The reply holds no usable key. Check url.');
}
