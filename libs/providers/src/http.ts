import type { Dispatcher } from 'undici';
import { type Settings, VERSION } from '#config';
import { createOutboundDispatcher } from '#config/outbound';
import { ProviderError } from './failure.js';
import { textOf } from './reply-body.js';

const MAX_REPLY_BYTES = 256 * 1024;
const MAX_HEADER_BYTES = 128 * 1024;

const LAST_LOOK_MS = 50;

const DEFAULT_HEADERS = {
  accept: 'application/json',
  'accept-encoding': 'identity',
  'user-agent': `osc-auth-broker/${VERSION}`,
};

const NEVER_SENT =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(HOST|NET)UNREACH|UND_ERR_CONNECT_TIMEOUT)$|CERT|TLS|SSL/;

export interface HttpRequest {
  method: string;
  headers?: Record<string, string>;
  body?: string;
  timeoutMs?: number;
  maxBytes?: number;
}

export interface HttpReply {
  /** Without its query, to be quoted in messages. */
  source: string;
  status: number;
  headers: Record<string, string | string[] | undefined>;
  text: string;
  /** `performance.now()` just before the request left. */
  sentAt: number;
}

/** As much of a reply as has come. */
interface PartialReply extends Omit<HttpReply, 'text'> {
  chunks: Buffer[];
  /** Both as it is sent and once it is unpacked. */
  maxBytes: number;
}

/** Calls to providers: through the configured proxy, bounded in time and size, following no redirect. */
export class Http {
  private readonly agent: Dispatcher;
  private readonly timeoutMs: number;

  /** With `ca`, only those certificates are trusted. */
  constructor(
    { outboundProxy, providerTimeoutMs }: Pick<Settings, 'outboundProxy' | 'providerTimeoutMs'>,
    ca?: string,
  ) {
    this.agent = createOutboundDispatcher(outboundProxy, {
      maxHeaderSize: MAX_HEADER_BYTES,
      ...(ca && { connect: { ca }, requestTls: { ca } }),
    });
    this.timeoutMs = providerTimeoutMs;
  }

  /** Any status is a reply. Throws a ProviderError when there was none. */
  async send(url: string, request: HttpRequest): Promise<HttpReply> {
    const { timeoutMs = this.timeoutMs, maxBytes = MAX_REPLY_BYTES } = request;
    const target = new URL(url);
    const source = target.origin + target.pathname;
    const partial = { source, status: 0, headers: {}, chunks: [], maxBytes, sentAt: performance.now() };
    const abort = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    // The race is needed because undici heeds an abort only once it has a connection.
    const timeout = new Promise<never>((_, reject) => {
      const giveUp = (): void => {
        reject(unanswered('timeout', `${source} did not answer within ${timeoutMs} ms.`));
        abort.abort();
      };
      // Two steps, so that a process that was paused reads what has arrived before it gives up on it.
      timer = setTimeout(() => (timer = setTimeout(giveUp, LAST_LOOK_MS)), timeoutMs - LAST_LOOK_MS);
    });
    try {
      await Promise.race([this.receive(target, request, partial, abort.signal), timeout]);
      return replyOf(partial);
    } catch (error) {
      const reply = wholeReplyIn(partial);
      if (reply) return reply;
      throw error instanceof ProviderError ? error : transportError(error, source);
    } finally {
      clearTimeout(timer);
    }
  }

  async close(): Promise<void> {
    await this.agent.destroy();
  }

  private async receive(
    target: URL,
    { method, headers, body }: HttpRequest,
    partial: PartialReply,
    signal: AbortSignal,
  ): Promise<void> {
    const response = await this.agent.request({
      origin: target.origin,
      path: target.pathname + target.search,
      method,
      headers: { ...DEFAULT_HEADERS, ...headers },
      body,
      signal,
    });
    partial.status = response.statusCode;
    partial.headers = response.headers;
    let size = 0;
    for await (const chunk of response.body as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > partial.maxBytes) throw tooLarge(partial);
      partial.chunks.push(chunk);
    }
  }
}

function replyOf(partial: PartialReply): HttpReply {
  const { source, status, headers, chunks, maxBytes, sentAt } = partial;
  if (status === 407) throw proxyRefusal(407, source);
  const text = textOf(Buffer.concat(chunks), headers['content-encoding'], maxBytes);
  if (text === undefined) throw tooLarge(partial);
  return { source, status, headers, text, sentAt };
}

/** A JSON object shows where it ends, so one is whole even if the connection stalls or breaks after it. */
function wholeReplyIn(partial: PartialReply): HttpReply | undefined {
  try {
    const reply = replyOf(partial);
    JSON.parse(reply.text);
    return reply.text.trimEnd().endsWith('}') ? reply : undefined;
  } catch {
    return undefined;
  }
}

function tooLarge({ source, maxBytes }: PartialReply): ProviderError {
  return unanswered('reply_too_large', `${source} sent more than ${maxBytes / 1024} KiB.`);
}

function unanswered(code: string, detail: string): ProviderError {
  return new ProviderError({ kind: 'temporary', code, detail, unanswered: true });
}

/** undici tells of a refused tunnel only in its message. */
export function refusedTunnelStatus({ message }: Error): string | undefined {
  return /^Proxy [\w ]+\((\d{3})\)/.exec(message)?.[1];
}

function proxyRefusal(status: number, source: string): ProviderError {
  const advice =
    status === 407
      ? 'It wants a login: put the right user and password in HTTPS_PROXY or HTTP_PROXY.'
      : 'Check HTTPS_PROXY, HTTP_PROXY and NO_PROXY, and that the proxy allows this host.';
  const detail = `The proxy answered ${status} on the way to ${source}. ${advice}`;
  return new ProviderError({ kind: 'temporary', code: 'proxy_refused', detail });
}

function transportError(error: unknown, source: string): ProviderError {
  const proxyStatus = refusedTunnelStatus(error as Error);
  if (proxyStatus) return proxyRefusal(Number(proxyStatus), source);
  const reason = String((error as NodeJS.ErrnoException).code ?? 'network error');
  if (!NEVER_SENT.test(reason))
    return unanswered('connection_lost', `The connection to ${source} broke (${reason}).`);
  return new ProviderError({
    kind: 'temporary',
    code: 'unreachable',
    detail: `${source} could not be reached (${reason}).`,
  });
}
