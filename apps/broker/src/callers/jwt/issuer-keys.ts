import { createLocalJWKSet, errors, type JWK, jwtVerify, type JWTVerifyOptions } from 'jose';
import { Semaphore, withDeadline } from '#concurrency';
import { hashSecret } from '#keyring';
import { OVERLOADED } from '../../server/http/problem.js';

/** However many tokens name a key that is not in hand, the issuer is asked no more often than this. */
export const FETCH_PAUSE_MS = 5000;
/** How long a key that the issuer has withdrawn may still serve. */
const MAX_AGE_MS = 300_000;
const STALE_WAIT_MS = 1000;
const MAX_WAITING = 500;

interface HeldKey {
  kid?: string;
  resolve: ReturnType<typeof createLocalJWKSet>;
}

export class KeysUnavailableError extends Error {}

/** One issuer's public keys. They are fetched at first use, and serve for as long as the issuer is down. */
export class IssuerKeys {
  /** By a digest of the key, since an issuer may use a `kid` again. */
  private held?: Map<string, HeldKey>;
  private fetchedAt = -Infinity;
  private triedAt = -Infinity;
  private fetching?: Promise<void>;
  private failure?: string;
  private readonly waiting = new Semaphore(MAX_WAITING);

  constructor(
    private readonly fetch: () => Promise<JWK[]>,
    private readonly onFailure: (cause: string) => void,
    private readonly now: () => number = () => performance.now(),
  ) {}

  /** Which key signed the token, or undefined if none did. Throws what `jose` does if the signed claims are refused. */
  async signerOf(token: string, kid: unknown, options: JWTVerifyOptions): Promise<string | undefined> {
    const tried = await this.inHand();
    const signer = await findSigner(tried, token, kid, options);
    if (signer) return signer;
    await this.waitForRefresh();
    return this.held && this.held !== tried ? findSigner(this.held, token, kid, options) : undefined;
  }

  /** As `stillHolds`, but it asks the issuer if it has to: another replica may know newer keys. */
  async holds(signer: string): Promise<boolean> {
    if (!(await this.inHand()).has(signer)) await this.waitForRefresh();
    return this.stillHolds(signer);
  }

  stillHolds(signer: string): boolean {
    if (this.stale) void this.refresh();
    return this.held?.has(signer) ?? false;
  }

  private get stale(): boolean {
    return this.now() - this.fetchedAt > MAX_AGE_MS;
  }

  private async inHand(): Promise<Map<string, HeldKey>> {
    if (!this.held) await this.waitForRefresh();
    else if (this.stale && !this.failure) await withDeadline(this.refresh(), STALE_WAIT_MS);
    if (!this.held) throw new KeysUnavailableError(this.failure);
    return this.held;
  }

  /** Counted per issuer, and only here, so that a flood holds up neither other issuers nor the keys in hand. */
  private async waitForRefresh(): Promise<void> {
    const release = this.waiting.tryAcquire();
    if (!release) throw OVERLOADED;
    await this.refresh().finally(release);
  }

  private refresh(): Promise<void> {
    if (!this.fetching && this.now() - this.triedAt >= FETCH_PAUSE_MS) {
      this.fetching = this.replaceKeys().finally(() => {
        this.triedAt = this.now();
        this.fetching = undefined;
      });
    }
    return this.fetching ?? Promise.resolve();
  }

  private async replaceKeys(): Promise<void> {
    try {
      const keys = await this.fetch();
      this.held = new Map(
        keys.map((key) => [digestOf(key), { kid: key.kid, resolve: createLocalJWKSet({ keys: [key] }) }]),
      );
      this.fetchedAt = this.now();
      this.failure = undefined;
    } catch (error) {
      this.failure = (error as Error).message;
      this.onFailure(this.failure);
    }
  }
}

function digestOf({ kid, n, e, x, y }: JWK): string {
  return hashSecret(JSON.stringify([kid, n, e, x, y]));
}

async function findSigner(
  keys: Map<string, HeldKey>,
  token: string,
  kid: unknown,
  options: JWTVerifyOptions,
): Promise<string | undefined> {
  for (const [digest, key] of keys) {
    if (kid !== undefined && kid !== key.kid) continue;
    try {
      await jwtVerify(token, key.resolve, options);
      return digest;
    } catch (error) {
      // These come after the signature has been found good. Anything else is about this one key.
      if (error instanceof errors.JWTExpired || error instanceof errors.JWTClaimValidationFailed) throw error;
    }
  }
  return undefined;
}
