// Classes, so that the secret is a getter: logging, serialising or spreading a token leaves it out.
import { BrokerError } from './errors.js';
import { reveal } from './revealed.js';
import { fitsInHeader } from './settings.js';

interface Lifetime {
  expiresAt: string | null;
  expiresIn: number | null;
}

export type TokenReply = Omit<Token, 'msLeft'>;
export type ServiceTokenReply = Omit<ServiceToken, 'msLeft'>;

/** By this machine's clock. `expiresAt` only adds the fraction that `expiresIn` drops, as clocks may differ. */
function localEnd({ expiresAt, expiresIn }: Lifetime): number {
  if (expiresAt === null || expiresIn === null) return Infinity;
  const earliest = Date.now() + expiresIn * 1000;
  const stated = Date.parse(expiresAt);
  return Math.abs(stated - earliest) < 1000 ? stated : earliest;
}

function checked(secret: unknown): string {
  if (fitsInHeader(secret)) return secret;
  throw new BrokerError('unexpected_reply', 'The reply holds no usable token. Check url.');
}

/** A token for anyone or anything else than was asked for must not be used: `fetch` would send it to a stranger. */
export function asAsked<Reply extends object>(
  reply: Reply,
  asked: { [Field in keyof Reply]?: unknown },
): Reply {
  const other = Object.entries(asked).find(
    ([name, value]) => value !== undefined && Reflect.get(reply, name) !== value,
  );
  if (!other) return reply;
  throw new BrokerError(
    'unexpected_reply',
    `The reply has another ${other[0]} than was asked for. Check url.`,
  );
}

export abstract class Expiring {
  /** ISO 8601. Null: never. */
  readonly expiresAt: string | null;
  readonly #endsAt: number;

  constructor(lifetime: Lifetime) {
    this.expiresAt = lifetime.expiresAt;
    this.#endsAt = localEnd(lifetime);
  }

  /** From now. Infinity for a token that never expires. */
  get msLeft(): number {
    return Math.max(0, this.#endsAt - Date.now());
  }

  /** Whole seconds from now. Null: never. */
  get expiresIn(): number | null {
    return this.#endsAt === Infinity ? null : Math.floor(this.msLeft / 1000);
  }
}

export class Token extends Expiring {
  readonly tokenType = 'Bearer';
  /** Names the token without revealing it. */
  readonly tokenId: string;
  readonly userId: string;
  readonly provider: string;
  readonly workspace: string | null;
  readonly scopes: string[];
  /** Where it may be sent. Absent for OSC, and from an older broker. */
  declare readonly apiOrigins?: string[];
  /** A header that carries the bare token, in place of `Authorization: Bearer`. */
  declare readonly tokenHeader?: string;
  readonly #secret: string;

  constructor(reply: TokenReply) {
    super(reply);
    this.#secret = checked(reply.accessToken);
    this.tokenId = reply.tokenId;
    this.userId = reply.userId;
    this.provider = reply.provider;
    this.workspace = reply.workspace;
    this.scopes = reply.scopes;
    if (reply.apiOrigins) this.apiOrigins = reply.apiOrigins;
    if (reply.tokenHeader) this.tokenHeader = reply.tokenHeader;
  }

  get accessToken(): string {
    return reveal(this.#secret);
  }
}

/** The application's own token, from the client-credentials grant. */
export class ApplicationToken extends Expiring {
  /** Names the token without revealing it. */
  readonly tokenId: string;
  readonly provider: string;
  readonly scopes: string[];
  /** A header that carries the bare token, in place of `Authorization: Bearer`. */
  declare readonly tokenHeader?: string;
  readonly #secret: string;

  /** The broker keeps a token for each set of `requestedScopes`, which may differ from the granted `scopes`. */
  constructor(
    reply: TokenReply,
    readonly requestedScopes: string[],
  ) {
    super(reply);
    this.#secret = checked(reply.accessToken);
    this.tokenId = reply.tokenId;
    this.provider = reply.provider;
    this.scopes = reply.scopes;
    if (reply.tokenHeader) this.tokenHeader = reply.tokenHeader;
  }

  get accessToken(): string {
    return reveal(this.#secret);
  }
}

/** Good for one OSC service in one workspace. */
export class ServiceToken extends Expiring {
  readonly serviceId: string;
  readonly workspace: string;
  readonly #secret: string;

  constructor(reply: ServiceTokenReply) {
    super(reply);
    this.#secret = checked(reply.token);
    this.serviceId = reply.serviceId;
    this.workspace = reply.workspace;
  }

  get token(): string {
    return reveal(this.#secret);
  }
}
