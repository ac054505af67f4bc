import { LRUCache } from 'lru-cache';
import { Refusal } from '../refusal.js';
import { refreshTokenSecondsOf, type SandboxSettings } from '../settings.js';
import type { Identity } from './access-tokens.js';
import type { Counters } from './counters.js';
import type { SecretLog } from './secret-log.js';
import { Signer } from './signer.js';

export interface GrantReport {
  userId: string | null;
  workspace: string;
  state: 'alive' | 'revoked' | 'killed' | 'expired';
  refreshes: number;
}

export interface Grant {
  readonly id: number;
  readonly who: Identity;
  readonly clientId?: string;
  /** The number of rotations so far. A refresh token of an earlier generation is spent. */
  generation: number;
  rotatedAtMs: number;
  expiresAtMs: number;
  refreshes: number;
  ended?: 'revoked' | 'killed';
}

export interface PresentedToken {
  grant: Grant;
  generation: number;
}

const WHY_DEAD = {
  revoked: 'The grant has been revoked',
  killed: 'The grant was ended because a refresh token was used twice',
  expired: 'The refresh token has expired',
};

/**
 * A refresh token is its grant's id and generation, signed. Reuse of any earlier token is therefore
 * recognised without a list of spent tokens that would grow with every refresh.
 */
export class Grants {
  private readonly signer = new Signer();
  private readonly byId = new LRUCache<number, Grant>({ max: 100_000 });
  private lastId = 0;

  constructor(
    private readonly settings: SandboxSettings,
    private readonly secrets: SecretLog,
    private readonly counters: Counters,
  ) {}

  /** Returns the first refresh token. */
  create(who: Identity, clientId?: string): string {
    const grant: Grant = {
      id: ++this.lastId,
      who,
      clientId,
      generation: 0,
      rotatedAtMs: Date.now(),
      expiresAtMs: this.nextExpiryMs(),
      refreshes: 0,
    };
    this.byId.set(grant.id, grant);
    return this.currentToken(grant);
  }

  find(refreshToken: string): PresentedToken | undefined {
    const [, id, generation] = this.signer.open(refreshToken)?.split('_') ?? [];
    const grant = this.byId.get(Number(id));
    return grant && { grant, generation: Number(generation) };
  }

  /** Refuses a spent token or a dead grant. */
  requireUsable(presented: PresentedToken): void {
    const { grant, generation } = presented;
    if (generation !== grant.generation && !this.isWithinGrace(presented)) {
      this.counters.count('refreshTokensReused');
      // RFC 9700 §4.14.2: the server cannot tell the thief from the owner, so both lose the grant.
      if (this.settings.reuseKillsGrant && stateOf(grant) === 'alive') {
        grant.ended = 'killed';
        this.counters.count('grantsKilled');
      }
      throw new Refusal(400, 'invalid_grant', 'The refresh token has already been used');
    }
    const state = stateOf(grant);
    if (state !== 'alive') throw new Refusal(400, 'invalid_grant', WHY_DEAD[state]);
  }

  /** Returns the refresh token to use next. A retry within the grace gets the one its first try got. */
  refresh({ grant, generation }: PresentedToken, { rotate }: { rotate: boolean }): string {
    if (rotate && generation === grant.generation) {
      grant.generation++;
      grant.rotatedAtMs = Date.now();
    }
    grant.expiresAtMs = this.nextExpiryMs();
    grant.refreshes++;
    this.counters.count('refreshes');
    return this.currentToken(grant);
  }

  revokeAllOf(userId: string): void {
    for (const grant of this.byId.values()) {
      if (grant.who.userId === userId && stateOf(grant) === 'alive') grant.ended = 'revoked';
    }
  }

  /** Oldest first. */
  report(): GrantReport[] {
    return [...this.byId.values()]
      .sort((a, b) => a.id - b.id)
      .map((grant) => ({ ...grant.who, state: stateOf(grant), refreshes: grant.refreshes }));
  }

  private isWithinGrace({ grant, generation }: PresentedToken): boolean {
    const graceEndsAtMs = grant.rotatedAtMs + this.settings.reuseGraceSeconds * 1000;
    return generation === grant.generation - 1 && Date.now() < graceEndsAtMs;
  }

  private nextExpiryMs(): number {
    return Date.now() + refreshTokenSecondsOf(this.settings) * 1000;
  }

  private currentToken(grant: Grant): string {
    return this.secrets.note(this.signer.sign(`rt_${grant.id}_${grant.generation}`));
  }
}

function stateOf(grant: Grant): GrantReport['state'] {
  return grant.ended ?? (Date.now() >= grant.expiresAtMs ? 'expired' : 'alive');
}
