import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database } from '#database';
import { Keyring } from '#keyring';
import { SIGN_OUT_MS } from '../lifetimes.js';
import type { Link, NewSignOutLink } from '../oauth.dto.js';
import { requireReturnUrl } from '../return-url.js';
import { openJson, sealJson } from '../sealed-json.js';

const CONTEXT = 'sign-out-link';

interface Proof {
  userId?: string;
  until: number;
}

/**
 * An application on another site cannot POST with the session's Lax cookie, so it sends the browser to a link.
 * The link proves that the application asked, and for whom: one that a stranger got for themselves ends nobody else's session.
 */
@Injectable()
export class SignOutLinks {
  constructor(
    private readonly keyring: Keyring,
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  async create({ userId, returnTo = '/' }: NewSignOutLink): Promise<Link> {
    const returnUrl = requireReturnUrl(returnTo, 'returnTo', this.settings);
    const expiresAt = await this.database.timeIn(SIGN_OUT_MS);
    const claims: Proof = { userId, until: expiresAt.getTime() };
    const proof = sealJson(this.keyring, claims, CONTEXT);
    const query = new URLSearchParams({ return_to: returnUrl, proof });
    return { url: `${this.settings.publicUrl}/auth/signout?${query.toString()}`, expiresAt };
  }

  async isFor(userId: string, proof?: string): Promise<boolean> {
    const claims = openJson<Proof>(this.keyring, proof, CONTEXT);
    return claims?.userId === userId && claims.until > (await this.database.timeIn()).getTime();
  }
}
