import { BrokerError } from './errors.js';
import type { TokenSource } from './token-source.js';
import type { Token } from './tokens.js';

/** Also how late a disconnect made elsewhere is noticed. */
const MAX_PAUSE_MS = 30_000;
const MIN_PAUSE_MS = 100;
/** With no valid token, there is nothing to pace the next attempt by. */
const EMPTY_PAUSE_MS = 2000;

const FINAL = ['not_connected', 'unauthorized', 'forbidden'];
const WITHHELD = ['reconnect_required', 'workspace_suspended'];

/** Holds one connection's current token for code that cannot await it. */
export class TokenKeeper {
  readonly userId: string;
  readonly workspace: string | null;
  #held: Token | BrokerError;
  #ended = false;
  #timer?: NodeJS.Timeout;
  #renewal?: Promise<void>;
  #owner?: WeakRef<object>;

  constructor(
    first: Token,
    private readonly tokens: TokenSource,
    private readonly onEnd: () => void,
  ) {
    this.userId = first.userId;
    this.workspace = first.workspace;
    this.#held = first;
  }

  /** Renews until `end`, or until `owner` is garbage. */
  keepFor(owner: object): void {
    this.#owner = new WeakRef(owner);
    this.#schedule();
  }

  current(): Token {
    const held = this.#held;
    if (held instanceof BrokerError) throw held;
    if (held.msLeft > 0) return held;
    throw new BrokerError(
      'token_expired',
      'The token ran out before the broker gave another. Await refresh().',
    );
  }

  /** Never rejects: what it learns shows in `current`. */
  renew(): Promise<void> {
    const ask = (): Promise<Token> => this.tokens.uncached(this.userId, { workspace: this.workspace });
    return (this.#renewal ??= this.#take(ask).finally(() => (this.#renewal = undefined)));
  }

  replace(rejected: Token): Promise<void> {
    return this.#take(() => this.tokens.otherThan(rejected, {}));
  }

  end(reason = new BrokerError('context_closed', 'This context was closed. Ask for a new one.')): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#held = reason;
    clearTimeout(this.#timer);
    this.onEnd();
  }

  async #take(ask: () => Promise<Token>): Promise<void> {
    if (this.#ended) return;
    try {
      const token = await ask();
      if (!this.#ended) this.#held = token;
    } catch (error) {
      // In an outage, the token in hand serves until it expires.
      if (this.#ended || !(error instanceof BrokerError)) return;
      if (FINAL.includes(error.code)) this.end(error);
      else if (WITHHELD.includes(error.code)) this.#held = error;
    } finally {
      this.#schedule();
    }
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#ended) return;
    const left = this.#held instanceof BrokerError ? 0 : this.#held.msLeft;
    const pause = left === 0 ? EMPTY_PAUSE_MS : Math.min(Math.max(left / 4, MIN_PAUSE_MS), MAX_PAUSE_MS);
    this.#timer = setTimeout(() => (this.#owner?.deref() ? void this.renew() : this.end()), pause).unref();
  }
}
