import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { hashSecret, secretsMatch } from '#keyring';
import { Problem } from '../server/http/problem.js';
import { Background } from '../server/runtime/background.js';
import { ApiKeysRepository } from './api-keys/api-keys.repository.js';
import type { Caller } from './caller.js';
import { JwtChecks } from './jwt/jwt-checks.js';
import { BAD_KEY, KeyChecks } from './key-checks.js';
import { permissionsOf } from './permissions/permissions.js';
import { UserKeysRepository } from './user-keys/user-keys.repository.js';

export const KEY_PREFIX = 'obk_';
export const USER_KEY_PREFIX = 'obu_';
const KEY_FORMAT = new RegExp(`^(${KEY_PREFIX}|${USER_KEY_PREFIX})[\\w-]{43}$`);

export const ADMIN: Caller = {
  id: 'admin',
  name: 'ADMIN_KEY',
  ...permissionsOf({ scopes: ['admin'] }),
  confirm: () => undefined,
};

interface Checks {
  /** Whatever is remembered is found by the hash of the whole credential. */
  recall(hash: string): Caller | undefined;
  authenticate(hash: string, credential: string): Promise<Caller>;
  forgetExpired(): void;
}

/** Turns any credential into the one kind of caller that the rest of the broker knows. */
@Injectable()
export class Authenticator {
  private readonly apiKeys: KeyChecks;
  private readonly userKeys: KeyChecks;

  constructor(
    private readonly settings: Settings,
    private readonly jwts: JwtChecks,
    apiKeys: ApiKeysRepository,
    userKeys: UserKeysRepository,
    background: Background,
  ) {
    this.apiKeys = new KeyChecks((hashes) => apiKeys.findByHashes(hashes));
    this.userKeys = new KeyChecks((hashes) => userKeys.findByHashes(hashes), jwts);
    background.repeat('credentials', 60_000, () => {
      for (const checks of [this.apiKeys, this.userKeys, jwts]) checks.forgetExpired();
      return Promise.resolve();
    });
  }

  /** The caller, if its credential needs no new check. */
  recall(authorization = ''): Caller | undefined {
    const credential = credentialIn(authorization);
    return this.checksFor(credential).recall(hashSecret(credential));
  }

  async authenticate(authorization = ''): Promise<Caller> {
    const credential = credentialIn(authorization);
    if (credential === '')
      throw new Problem('unauthorized', 'Send an API key in the header Authorization: Bearer <key>.');
    if (secretsMatch(credential, this.settings.adminKey)) return ADMIN;
    const checks = this.checksFor(credential);
    const wellFormed = checks === this.jwts ? credential.includes('.') : KEY_FORMAT.test(credential);
    if (!wellFormed) throw new Problem('unauthorized', BAD_KEY);
    return checks.authenticate(hashSecret(credential), credential);
  }

  /** Who this API key was when the database last answered, however long ago. */
  lastKnown(authorization = ''): Caller | undefined {
    return this.apiKeys.lastKnown(hashSecret(credentialIn(authorization)));
  }

  forgetKeys(): void {
    this.apiKeys.forgetAll();
    this.forgetUserKeys();
  }

  forgetUserKeys(): void {
    this.userKeys.forgetAll();
  }

  private checksFor(credential: string): Checks {
    if (credential.startsWith(KEY_PREFIX)) return this.apiKeys;
    return credential.startsWith(USER_KEY_PREFIX) ? this.userKeys : this.jwts;
  }
}

function credentialIn(authorization: string): string {
  return /^bearer /i.test(authorization) ? authorization.slice('bearer '.length).trim() : '';
}
