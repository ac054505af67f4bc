import { createHash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Refusal } from '../refusal.js';
import type { SandboxSettings } from '../settings.js';
import type { Identity } from './access-tokens.js';
import type { SecretLog } from './secret-log.js';

export interface Consent {
  who: Identity;
  clientId: string;
  redirectUri: string;
  codeChallenge: string;
}

export interface CodeProof {
  clientId: string;
  redirectUri: string;
  codeVerifier: string;
}

// RFC 7636 §4.1
const CODE_VERIFIER = /^[\w.~-]{43,128}$/;

const invalidGrant = (why: string): Refusal => new Refusal(400, 'invalid_grant', why);

export class Codes {
  private readonly pending = new LRUCache<string, Consent & { expiresAtMs: number }>({ max: 10_000 });

  constructor(
    private readonly settings: SandboxSettings,
    private readonly secrets: SecretLog,
  ) {}

  issue(consent: Consent): string {
    const code = this.secrets.note(randomBytes(24).toString('base64url'));
    this.pending.set(code, { ...consent, expiresAtMs: Date.now() + this.settings.codeSeconds * 1000 });
    return code;
  }

  ownerOf(code: string): Identity | undefined {
    return this.pending.peek(code)?.who;
  }

  /** Spends the code, even if the proof turns out wrong. */
  redeem(code: string, proof: CodeProof): Identity {
    const consent = this.pending.peek(code);
    this.pending.delete(code);
    if (!consent) throw invalidGrant('The code is unknown or already used');
    if (Date.now() >= consent.expiresAtMs) throw invalidGrant('The code has expired');
    // RFC 6749 §4.1.3
    if (proof.clientId !== consent.clientId) throw invalidGrant('The code was issued to another client');
    if (proof.redirectUri !== consent.redirectUri) {
      throw invalidGrant('The redirect URI differs from the one in the authorization request');
    }
    if (!CODE_VERIFIER.test(proof.codeVerifier)) {
      throw invalidGrant('The code verifier must be 43 to 128 unreserved characters');
    }
    // RFC 7636 §4.6
    if (createHash('sha256').update(proof.codeVerifier).digest('base64url') !== consent.codeChallenge) {
      throw invalidGrant('The code verifier does not match the challenge');
    }
    return consent.who;
  }
}
