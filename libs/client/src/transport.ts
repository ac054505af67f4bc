import { setTimeout as sleep } from 'node:timers/promises';
import type { Credential } from './credential.js';
import { BrokerError } from './errors.js';
import { judge, throwIfRefused } from './replies.js';
import type { Settings } from './settings.js';
import type { CallOptions } from './types.js';

export interface Call extends CallOptions {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: string;
  query?: Record<string, string | number | null | undefined>;
  body?: Record<string, unknown>;
  /** Doing it twice is the same as once. GET and DELETE always are. */
  repeatable?: boolean;
  /** An error code by which the broker says that this call may be made again. */
  repeatableAfter?: string;
  /** What the body holds that no error may show. */
  secrets?: (string | undefined)[];
  /** For every attempt, in place of asking for one each time. */
  credential?: string;
}

type Attempt = { value: unknown } | { error: BrokerError; untouched: boolean };

const FIRST_PAUSE_MS = 200;
const PAGE_SIZE = 200;
const NEVER_SENT = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$/;
const BROKEN_CONNECTION =
  /^(E(CONN|NOTFOUND|AI_|HOST|NET|ADDR|PIPE|TIMEDOUT)|UND_ERR_(SOCKET|CONNECT|HEADERS)|HPE_|UNABLE_TO_)|CERT|TLS|SSL/;

function reasonOf(error: unknown): string {
  return (error as { cause?: { code?: string } } | undefined)?.cause?.code ?? 'network error';
}

function unreachable({ origin }: URL, reason: string): BrokerError {
  return new BrokerError('unreachable', `The call to the broker at ${origin} failed (${reason}).`);
}

/** Calls to the broker. The only code that reads the credential for one. */
export class Transport {
  readonly #settings: Settings;
  readonly #credential: Credential;

  constructor(settings: Settings, credential: Credential) {
    this.#settings = settings;
    this.#credential = credential;
  }

  async send<Reply>(call: Call): Promise<Reply> {
    const { retries, maxRetryWaitMs } = this.#settings;
    const { method, repeatable = method === 'GET' || method === 'DELETE', signal } = call;
    for (let failures = 0; ; failures++) {
      const attempt = await this.#attempt(call);
      if ('value' in attempt) return attempt.value as Reply;
      const { error, untouched } = attempt;
      const asked = error.retryAfterMs ?? 0;
      const mayRepeat = error.temporary && (repeatable || untouched || error.code === call.repeatableAfter);
      if (!mayRepeat || failures >= retries || asked > maxRetryWaitMs) throw error;
      // Spread out, so that callers who failed together do not return together.
      const backoff = FIRST_PAUSE_MS * 2 ** failures * (0.5 + Math.random());
      const pause = Math.min(asked + backoff, maxRetryWaitMs);
      await sleep(pause, undefined, { signal: signal ?? undefined }).catch(() => signal?.throwIfAborted());
    }
  }

  async *list<Item>(call: Omit<Call, 'method'>): AsyncGenerator<Item, void> {
    let cursor: string | null = null;
    do {
      const query: Call['query'] = { ...call.query, limit: PAGE_SIZE, cursor };
      const page: { items: Item[]; nextCursor: string | null } = await this.send({
        ...call,
        method: 'GET',
        query,
      });
      yield* page.items;
      cursor = page.nextCursor;
    } while (cursor);
  }

  /** For a call that another library makes. */
  key(options: CallOptions): Promise<string> {
    return this.#credential.current(options);
  }

  proxyUrl(path: string, query: string): URL {
    const address = this.#settings.url + path;
    const url = new URL(address + query);
    // Parsing resolves dot segments, such as the host `..`, which would take the key to another of the broker's routes.
    if (url.origin + url.pathname !== address) {
      throw new BrokerError('invalid_request', 'The host or path of this URL cannot be sent as it is.');
    }
    return url;
  }

  /** One attempt at a proxied call, with no time limit. Resolves to upstream's reply. */
  async relay(path: string, query: string, init: RequestInit): Promise<Response> {
    const url = this.proxyUrl(path, query);
    const key = await this.#credential.current(init);
    const headers = new Headers(init.headers);
    headers.set('authorization', `Bearer ${key}`);
    try {
      const redirect = init.redirect === 'error' ? 'error' : 'manual';
      const response = await fetch(url, { ...init, headers, redirect });
      await throwIfRefused(response, [key]);
      return response;
    } catch (error) {
      init.signal?.throwIfAborted();
      // The rest is the caller's own, such as a body that could not be read.
      throw BROKEN_CONNECTION.test(reasonOf(error)) ? unreachable(url, reasonOf(error)) : error;
    }
  }

  async #attempt({
    method,
    path,
    query = {},
    body,
    signal,
    secrets = [],
    credential,
  }: Call): Promise<Attempt> {
    const { url: base, timeoutMs } = this.#settings;
    const apiKey = credential ?? (await this.#credential.current({ signal }));
    const url = new URL(base + path);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined && value !== null) url.searchParams.set(name, String(value));
    }
    const headers = { authorization: `Bearer ${apiKey}`, accept: 'application/json' };
    // Not AbortSignal.any, which on Node 20 keeps every attempt alive for as long as the caller's signal.
    const ending = new AbortController();
    const end = (): void => ending.abort();
    signal?.throwIfAborted();
    signal?.addEventListener('abort', end);
    const timer = setTimeout(end, timeoutMs);
    try {
      const response = await fetch(url, {
        method,
        headers: body ? { ...headers, 'content-type': 'application/json' } : headers,
        body: body && JSON.stringify(body, (_name, value: unknown) => value ?? undefined),
        redirect: 'manual',
        signal: ending.signal,
      });
      return { value: await judge(response, [apiKey, ...secrets.flatMap((secret) => secret || [])]) };
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof BrokerError) return { error, untouched: error.status === 429 };
      if (ending.signal.aborted) {
        const message = `The broker at ${url.origin} did not answer within ${timeoutMs} ms.`;
        return { error: new BrokerError('timeout', message), untouched: false };
      }
      const reason = reasonOf(error);
      return { error: unreachable(url, reason), untouched: NEVER_SENT.test(reason) };
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', end);
    }
  }
}
