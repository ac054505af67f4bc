import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database } from '#database';
import { Keyring } from '#keyring';
import type { Caller } from '../../callers/caller.js';
import { SIGN_OUT_MS } from '../lifetimes.js';
import type { Link, NewSignOutLink } from '../oauth.dto.js';
import { ReturnUrls } from '../return-urls.js';
import { openJson, sealJson } from '../sealed-json.js';

const CONTEXT = 'sign-out-link';

export interface Proof {
  app?: string;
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
    private readonly returnUrls: ReturnUrls,
    private readonly settings: Settings,
  ) {}

  async create({ app }: Caller, { userId, returnTo = '/' }: NewSignOutLink): Promise<Link> {
    const returnUrl = await this.returnUrls.ofApp(app, returnTo, 'returnTo');
    const expiresAt = await this.database.timeIn(SIGN_OUT_MS);
    const claims: Proof = { app, userId, until: expiresAt.getTime() };
    const proof = sealJson(this.keyring, claims, CONTEXT);
    const query = new URLSearchParams({ return_to: returnUrl, proof });
    return { url: `${this.settings.publicUrl}/auth/signout?${query.toString()}`, expiresAt };
  }

  /** Undefined if the link was not made here, or has expired. */
  async read(proof?: string): Promise<Proof | undefined> {
    const claims = openJson<Proof>(this.keyring, proof, CONTEXT);
    return claims && claims.until > (await this.database.timeIn()).getTime() ? claims : undefined;
  }
}
