import { createHash } from 'node:crypto';
import { userPath } from './paths.js';
import { TokenCache } from './token-cache.js';
import { ServiceToken, type ServiceTokenReply, Token, type TokenReply } from './tokens.js';
import type { Transport } from './transport.js';
import type { CallOptions, TokenOptions, WorkspaceOptions } from './types.js';

export interface ServiceTokenOptions extends WorkspaceOptions {
  /** A service token that OSC refused. The reply is another one. */
  rejected?: ServiceToken | string;
}

/** Users' tokens, from the broker or from the cache. */
export class TokenSource {
  readonly #transport: Transport;
  readonly #cache: TokenCache;

  constructor(transport: Transport, cacheSeconds: number) {
    this.#transport = transport;
    this.#cache = new TokenCache(cacheSeconds);
  }

  get(userId: string, options: TokenOptions): Promise<Token> {
    const { provider = 'osc', workspace, minValidity } = options;
    const key = ['token', provider, workspace];
    return this.#cache.through({ userId, key, minValidity }, () => this.uncached(userId, options));
  }

  async uncached(userId: string, { provider, workspace, minValidity, signal }: TokenOptions): Promise<Token> {
    const call = { path: userPath(userId, '/token'), query: { provider, workspace, minValidity }, signal };
    return new Token(await this.#transport.send<TokenReply>({ method: 'GET', ...call }));
  }

  async otherThan({ userId, provider, workspace, tokenId }: Token, { signal }: CallOptions): Promise<Token> {
    const path = userPath(userId, '/token/refresh');
    const body = { provider, workspace, rejectedTokenId: tokenId };
    try {
      // Repeatable, since the broker refreshes only while the rejected token is the current one.
      return new Token(
        await this.#transport.send<TokenReply>({ method: 'POST', path, body, signal, repeatable: true }),
      );
    } finally {
      this.forget(userId);
    }
  }

  forService(userId: string, serviceId: string, options: ServiceTokenOptions): Promise<ServiceToken> {
    const { workspace, rejected, signal } = options;
    const refused = typeof rejected === 'string' ? rejected : rejected?.token;
    if (refused) this.forget(userId);
    const body = {
      serviceId,
      workspace,
      rejectedToken: refused && createHash('sha256').update(refused).digest('hex'),
    };
    return this.#cache.through({ userId, key: ['service', serviceId, workspace] }, async () => {
      const call = { path: userPath(userId, '/service-tokens'), body, signal, repeatable: true };
      return new ServiceToken(await this.#transport.send<ServiceTokenReply>({ method: 'POST', ...call }));
    });
  }

  forget(userId: string): void {
    this.#cache.forget(userId);
  }
}
