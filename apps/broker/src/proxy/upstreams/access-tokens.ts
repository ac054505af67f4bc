import { Injectable } from '@nestjs/common';
import { notConnected } from '../../grants/connections/connection.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { TokenReader } from '../../grants/connections/token-reader.js';
import { TokensService } from '../../tokens/tokens.service.js';
import type { HeaderMap } from '../transport/headers.js';
import type { Credential } from './upstream.js';

/** Makes a credential of a connection's own access token. */
@Injectable()
export class AccessTokens {
  constructor(
    private readonly reader: TokenReader,
    private readonly tokens: TokensService,
  ) {}

  credential(grant: StoredToken, present: (accessToken: string) => HeaderMap): Credential {
    const accessToken = this.reader.open(grant);
    return {
      headers: present(accessToken),
      accessToken,
      tokenId: grant.tokenId,
      lifetimeSeconds: grant.lifetimeSeconds,
      replace: async () => {
        const next = await this.tokens.successorOf(grant);
        // The user has connected another account meanwhile, perhaps at another host.
        const moved = next.grantedAt !== grant.grantedAt && next.accountJson !== grant.accountJson;
        if (moved) throw notConnected();
        return this.credential(next, present);
      },
    };
  }
}
