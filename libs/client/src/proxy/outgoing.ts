// The arguments of `fetch`, taken apart so that they can be sent to another URL.

export type FetchInput = Parameters<typeof fetch>[0];
export type Body = NonNullable<RequestInit['body']> | null;

/** One request of a call. A redirect makes another. */
export interface Hop {
  url: URL;
  method: string;
  headers: Headers;
  body: Body;
}

export interface Outgoing {
  first: Hop;
  redirect: Request['redirect'];
  /** The caller's own `Authorization`. It is in no hop's headers, so that no redirect takes it elsewhere. */
  login?: string;
  /** What is the same for each hop. */
  init: RequestInit;
}

export const CREDENTIAL_HEADERS = ['authorization', 'x-pat-jwt', 'x-jwt'];
/** How the client's placeholders begin, and the broker's. */
export const PLACEHOLDER = 'osc-broker-placeholder';
const MAX_GATHERED_BYTES = 16 * 1024 * 1024;

export function isStream(body: RequestInit['body']): boolean {
  return typeof body === 'object' && body !== null && (Symbol.asyncIterator in body || 'next' in body);
}

export function requireHttp(url: URL): URL {
  if (/^https?:$/.test(url.protocol)) return url;
  throw new TypeError(`Only http and https URLs can be fetched, not ${url.protocol}`);
}

/** A `Request` shows any body as a stream. Only one that was made from a stream refuses the mode `no-cors`. */
function finiteBodyOf(request: Request): ReadableStream<Uint8Array> | null {
  try {
    return new Request(request, { method: 'POST', mode: 'no-cors' }).body;
  } catch {
    return null;
  }
}

/** As bytes, a body keeps its `Content-Length` and can follow a 307. A large one may be a file, and stays a stream. */
async function bodyOf(request: Request): Promise<Body> {
  const finite = request.body && finiteBodyOf(request);
  if (!finite) return request.body;
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of finite.values({ preventCancel: true })) {
    chunks.push(chunk);
    if ((size += chunk.length) > MAX_GATHERED_BYTES) break;
  }
  if (size <= MAX_GATHERED_BYTES) return new Blob(chunks);
  return (async function* () {
    yield* chunks.splice(0);
    yield* finite;
  })();
}

export async function readOutgoing(input: FetchInput, given: RequestInit): Promise<Outgoing> {
  const { body = null, ...rest } = given;
  const hasOwnBody = body !== null;
  // This checks and merges the arguments as `fetch` does. An empty stand-in leaves the real body unread and untyped.
  const request = new Request(input, hasOwnBody ? { ...rest, body: new Uint8Array() } : rest);
  const { method, redirect, integrity, cache } = request;
  const url = requireHttp(new URL(request.url));
  // The broker's headers are the client's to set: a call must not move itself to another workspace.
  const headers = new Headers([...request.headers].filter(([name]) => !name.startsWith('broker-')));
  for (const name of [...CREDENTIAL_HEADERS, 'cookie', 'proxy-authorization']) headers.delete(name);
  const login = request.headers.get('broker-upstream-authorization') ?? request.headers.get('authorization');
  // Not `request.signal`, which stops following the caller's once `request` is garbage-collected.
  const signal = given.signal === undefined && input instanceof Request ? input.signal : given.signal;
  return {
    first: { url, method, headers, body: hasOwnBody ? body : await bodyOf(request) },
    redirect,
    login: login && !login.includes(PLACEHOLDER) ? login : undefined,
    init: { ...rest, ...{ integrity, cache }, signal, duplex: 'half' },
  };
}
