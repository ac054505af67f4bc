import { Injectable } from '@nestjs/common';
import type { JWTPayload } from 'jose';
import { LRUCache } from 'lru-cache';
import { Settings } from '#config';
import { printable } from '#providers';
import { qualifiedId } from '../../server/apps/user-id.js';
import { Problem } from '../../server/http/problem.js';
import { Logger } from '../../server/runtime/logger.js';
import type { Caller } from '../caller.js';
import { type Permissions, permissionsOf } from '../permissions/permissions.js';
import { CallerEntries, type CallerEntry } from './caller-entry.js';
import { FETCH_PAUSE_MS, KeysUnavailableError } from './issuer-keys.js';
import { type Acceptance, JwtJudge, LEEWAY_SECONDS } from './jwt-judge.js';

const MAX_REMEMBERED = 50_000;
const MAX_REASONS_LOGGED = 5;

const ENDED = new Problem(
  'unauthorized',
  'The token has expired, or its issuer has withdrawn the key that signed it.',
);

function issuerUnavailable(cause: string): Problem {
  const detail = "The keys of the token's issuer cannot be fetched. Try again.";
  return new Problem('issuer_unavailable', detail, { cause, retryAfterMs: FETCH_PAUSE_MS });
}

interface Remembered {
  caller: Caller;
  holds(): boolean;
}

/** Turns a JWT into a caller. One that was accepted is remembered until it expires or its signing key goes. */
@Injectable()
export class JwtChecks {
  private readonly remembered = new LRUCache<string, Remembered>({ max: MAX_REMEMBERED });
  /** Shared by an entry's tokens, so that each costs little memory. */
  private readonly permissions: Map<CallerEntry, Permissions>;
  private readonly judge: JwtJudge;

  constructor({ all: entries }: CallerEntries, settings: Settings, logger: Logger) {
    this.permissions = new Map(entries.map((entry) => [entry, permissionsOf(entry)]));
    this.judge = new JwtJudge(entries, settings, (issuer, cause) =>
      logger.warn({ issuer }, `An issuer's keys could not be fetched; any in hand still serve. ${cause}`),
    );
  }

  recall(hash: string): Caller | undefined {
    const known = this.remembered.get(hash);
    return known?.holds() ? known.caller : undefined;
  }

  async authenticate(hash: string, token: string): Promise<Caller> {
    const { accepted, claims, reasons, unavailable } = await this.judge.judge(token);
    if (accepted && claims) return this.remember(hash, accepted, claims);
    // What an entry asks for is told to the operator, not to whoever is trying tokens.
    const cause = reasons.slice(-MAX_REASONS_LOGGED).join(' ');
    if (!unavailable)
      throw new Problem('unauthorized', "The token is not accepted. The broker's log says why.", { cause });
    throw issuerUnavailable(cause);
  }

  /** For a user key: whether the key that signed its minter's JWT, if it had one, is known to count still. */
  signerHolds({ id, signer }: Caller): boolean {
    return signer === undefined || (this.judge.keysOf(id)?.stillHolds(signer) ?? false);
  }

  async requireSigner({ id, signer }: Caller): Promise<void> {
    const holds = await this.judge
      .keysOf(id)
      ?.holds(signer ?? '')
      .catch((error: unknown) => {
        throw error instanceof KeysUnavailableError ? issuerUnavailable(error.message) : error;
      });
    if (!holds) throw ENDED;
  }

  forgetExpired(): void {
    const ended = [...this.remembered.entries()].filter(([, known]) => !known.holds());
    for (const [hash] of ended) this.remembered.delete(hash);
  }

  private remember(
    hash: string,
    { entry, userId, keys, signer }: Acceptance,
    { sub, exp = 0 }: JWTPayload,
  ): Caller {
    const holds = (): boolean => Date.now() < (exp + LEEWAY_SECONDS) * 1000 && keys.stillHolds(signer);
    const caller: Caller = {
      id: entry.id,
      name: entry.name,
      subject: typeof sub === 'string' ? printable(sub, 256) : undefined,
      subjectIsUser: userId !== undefined,
      ...this.permissions.get(entry)!,
      userId: userId && qualifiedId(entry.app, userId),
      expiresAt: exp * 1000,
      signer,
      confirm: () => (holds() ? undefined : Promise.reject(ENDED)),
    };
    this.remembered.set(hash, { caller, holds });
    return caller;
  }
}
