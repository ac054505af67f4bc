import { createHash } from 'node:crypto';
import { segment, userPath } from './paths.js';
import type { TokenCache } from './token-cache.js';
import {
  ApplicationToken,
  asAsked,
  ServiceToken,
  type ServiceTokenReply,
  Token,
  type TokenReply,
} from './tokens.js';
import type { Transport } from './transport.js';
import type { CallOptions, TokenOptions, WorkspaceOptions } from './types.js';

export interface ServiceTokenOptions extends WorkspaceOptions {
  /** A service token that OSC refused. The reply is another one. */
  rejected?: ServiceToken | string;
}

export interface ApplicationTokenOptions extends CallOptions {
  scopes?: string[];
}

/** Tokens, from the broker or from the cache. */
export class TokenSource {
  readonly #transport: Transport;
  readonly #cache: TokenCache;

  constructor(transport: Transport, cache: TokenCache) {
    this.#transport = transport;
    this.#cache = cache;
  }

  get(userId: string, options: TokenOptions): Promise<Token> {
    const { provider = 'osc', workspace, minValidity, signal } = options;
    const key = ['token', provider, workspace];
    return this.#cache.through({ userId, key, minValidity, signal }, (credential) =>
      this.uncached(userId, options, credential),
    );
  }

  async uncached(
    userId: string,
    { provider, workspace, minValidity, signal }: TokenOptions,
    credential?: string,
  ): Promise<Token> {
    const call = { path: userPath(userId, '/token'), query: { provider, workspace, minValidity }, signal };
    const reply = await this.#transport.send<TokenReply>({ method: 'GET', ...call, credential });
    return new Token(
      asAsked(reply, { userId, provider: provider ?? 'osc', workspace: workspace ?? undefined }),
    );
  }

  async otherThan({ userId, provider, workspace, tokenId }: Token, { signal }: CallOptions): Promise<Token> {
    const path = userPath(userId, '/token/refresh');
    const body = { provider, workspace, rejectedTokenId: tokenId };
    try {
      // Repeatable, since the broker refreshes only while the rejected token is the current one.
      const reply = await this.#transport.send<TokenReply>({
        method: 'POST',
        path,
        body,
        signal,
        repeatable: true,
      });
      return new Token(asAsked(reply, { userId, provider, workspace }));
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
    return this.#cache.through(
      { userId, key: ['service', serviceId, workspace], signal },
      async (credential) => {
        const call = {
          path: userPath(userId, '/service-tokens'),
          body,
          signal,
          credential,
          repeatable: true,
        };
        const reply = await this.#transport.send<ServiceTokenReply>({ method: 'POST', ...call });
        return new ServiceToken(asAsked(reply, { serviceId, workspace: workspace ?? undefined }));
      },
    );
  }

  async forApplication(
    provider: string,
    { scopes = [], signal }: ApplicationTokenOptions,
  ): Promise<ApplicationToken> {
    const path = `/v1/providers/${segment('provider', provider)}/token`;
    const query = { scopes: scopes.join(' ') || undefined };
    const reply = await this.#transport.send<TokenReply>({ method: 'GET', path, query, signal });
    return new ApplicationToken(asAsked(reply, { userId: null, provider }), [...scopes]);
  }

  async otherForApplication(rejected: ApplicationToken, { signal }: CallOptions): Promise<ApplicationToken> {
    const { provider, tokenId, requestedScopes } = rejected;
    const path = `/v1/providers/${segment('provider', provider)}/token/refresh`;
    const body = { rejectedTokenId: tokenId, scopes: requestedScopes.join(' ') || undefined };
    const call = { path, body, signal, repeatable: true };
    const reply = await this.#transport.send<TokenReply>({ method: 'POST', ...call });
    return new ApplicationToken(asAsked(reply, { userId: null, provider }), requestedScopes);
  }

  forget(userId: string): void {
    this.#cache.forget(userId);
  }
}
