// The OSC SDK has no base URL and calls the global `fetch`. So it is given a placeholder for a token, and that
// `fetch` is wrapped to hand over just the calls that carry one.
import { randomBytes } from 'node:crypto';
import { BrokerError } from '../errors.js';
import { CREDENTIAL_HEADERS, type FetchInput, PLACEHOLDER } from './outgoing.js';

export interface Route {
  fetch: typeof fetch;
  /** Gives an error the form in which it gets through the SDK. */
  dress: (error: BrokerError) => BrokerError;
}

interface Registry {
  /** Random, so that no outside data can pass for a placeholder, or get a call refused as one. */
  prefix: string;
  routes: Map<string, WeakRef<Route>>;
  wrappers: WeakSet<object>;
  dress?: Route['dress'];
}

/** Shared by the ESM and CommonJS builds, which would otherwise wrap each other's wrapper without end. */
const REGISTRY = Symbol.for('osc-auth-broker-client.placeholders.1');
/** A copy of a placeholder outlives its context by as long as a real token would. */
const KEPT_AFTER_USE_MS = 3600_000;
const STRAY =
  "A proxied context's token is a placeholder, which works only as the Bearer value of x-pat-jwt, x-jwt or " +
  'Authorization, and for one user in a call. Nothing was sent. If an instance needs a PAT, have the user save ' +
  'one as a secret of the service at OSC, and give the option as {{secrets.name}}.';

const forgotten = new FinalizationRegistry<string>((value) => registry().routes.delete(value));

function registry(): Registry {
  return ((globalThis as { [REGISTRY]?: Registry })[REGISTRY] ??= {
    prefix: `${PLACEHOLDER}-${randomBytes(8).toString('hex')}-`,
    routes: new Map(),
    wrappers: new WeakSet(),
  });
}

function holds(body: RequestInit['body'], text: string): boolean {
  if (ArrayBuffer.isView(body))
    return Buffer.from(body.buffer, body.byteOffset, body.byteLength).includes(text);
  return (typeof body === 'string' || body instanceof URLSearchParams) && String(body).includes(text);
}

function headersOf(input: FetchInput, init?: RequestInit): [string, string][] {
  try {
    return [...new Headers(init?.headers ?? (input instanceof Request ? input.headers : undefined))];
  } catch {
    // `fetch` will refuse them in its own words.
    return [];
  }
}

/** Undefined for a call that is none of ours. */
function routeOf(input: FetchInput, init?: RequestInit): Route | undefined {
  const { prefix, routes, dress = (error) => error } = registry();
  const carriers = headersOf(input, init).filter(([, value]) => value.includes(prefix));
  const values = new Set(carriers.map(([, value]) => value.replace(/^Bearer +/i, '')));
  const [placeholder] = values;
  const route = routes.get(placeholder ?? '')?.deref();
  const stray =
    values.size > 1 ||
    carriers.some(([name]) => !CREDENTIAL_HEADERS.includes(name)) ||
    (input instanceof Request ? input.url : String(input)).includes(prefix) ||
    holds(init?.body, prefix);
  if (stray) throw (route?.dress ?? dress)(new BrokerError('placeholder_misused', STRAY));
  if (placeholder === undefined || route) return route;
  throw dress(new BrokerError('context_closed', 'This placeholder belongs to no open context.'));
}

/** Never undone, so that a closed context's placeholder is still caught. Redone if `fetch` has been replaced. */
function wrapGlobalFetch(): void {
  const { wrappers } = registry();
  const original = globalThis.fetch;
  if (wrappers.has(original)) return;
  globalThis.fetch = async (input, given) => {
    // An iterator can be read only once.
    const once = typeof (given?.headers as { next?: unknown } | undefined)?.next === 'function';
    const init = once ? { ...given, headers: new Headers(given?.headers) } : given;
    return (routeOf(input, init)?.fetch ?? original)(input, init);
  };
  wrappers.add(Object.assign(globalThis.fetch, original));
}

/** Stands for one user's tokens in this process, and is worth nothing outside it. */
export class Placeholder {
  readonly #value = registry().prefix + randomBytes(24).toString('hex');
  readonly #route: Route;
  readonly #keepAlive: NodeJS.Timeout;

  constructor(route: Route) {
    this.#route = route;
    this.#keepAlive = setTimeout(() => this.#route, KEPT_AFTER_USE_MS).unref();
    registry().routes.set(this.#value, new WeakRef(route));
    registry().dress = route.dress;
    forgotten.register(route, this.#value);
  }

  /** For a call that is about to be made. */
  take(): string {
    if (!registry().routes.has(this.#value))
      throw new BrokerError('context_closed', 'This context is closed.');
    wrapGlobalFetch();
    this.#keepAlive.refresh();
    return this.#value;
  }

  close(): void {
    clearTimeout(this.#keepAlive);
    registry().routes.delete(this.#value);
  }
}
