import {
  type FetchLike,
  type JSONRPCMessage,
  StreamableHTTPClientTransport,
  type Transport,
  type TransportSendOptions,
} from '@modelcontextprotocol/client';
import { problemOf } from '../../../../server/http/problem-of.js';
import { Problem } from '../../../../server/http/problem.js';
import type { OwnRequest } from '../../own-calls.js';
import type { AgentCalls } from '../agent-calls.js';
import { withoutToken } from './redaction.js';

const UNANSWERED = new Problem('upstream_unreachable', 'The MCP server ended its reply without a result.');

/**
 * One session's way to its server. The session outlives the agent's requests, while each message has to pass the
 * steps as a call of the request that it belongs to. So each gets a transport of the SDK's to itself.
 */
export class SessionTransport implements Transport {
  readonly hasPerRequestStream = true;
  sessionId?: string;
  onmessage?: Transport['onmessage'];
  onclose?: () => void;

  private protocolVersion?: string;
  private readonly callsByKey = new Map<unknown, AgentCalls>();
  private lastKey = 0;

  /** `housekeeping` carries what belongs to no one request: the handshake, a cancellation, the goodbye. */
  constructor(
    private readonly url: URL,
    public housekeeping: AgentCalls,
    private readonly requireGrant: () => Promise<unknown>,
  ) {}

  start(): Promise<void> {
    return Promise.resolve();
  }

  setProtocolVersion(version: string): void {
    this.protocolVersion = version;
  }

  /** The requests that `work` gives this `relatedRequestId` are sent by `calls`. */
  async through<Result>(
    calls: AgentCalls,
    work: (relatedRequestId: number) => Promise<Result>,
  ): Promise<Result> {
    const key = ++this.lastKey;
    this.callsByKey.set(key, calls);
    return work(key).finally(() => this.callsByKey.delete(key));
  }

  /** For a request it lasts until the response, so that the client hears of a stream that broke off. */
  send(message: JSONRPCMessage, { relatedRequestId, headers }: TransportSendOptions = {}): Promise<void> {
    const request = 'method' in message && 'id' in message ? message : undefined;
    const calls = (request && this.callsByKey.get(relatedRequestId)) || this.housekeeping;
    return new Promise((resolve, reject) => {
      let failure: Error = UNANSWERED;
      let isStream = false;
      const http = this.open(async (url, init) => {
        const isCall = request?.method === 'tools/call' && init.method === 'POST';
        const response = await (isCall ? calls.callTool(url, init) : calls.read(url, init));
        isStream = /^text\/event-stream/i.test(response.headers.get('content-type') ?? '');
        return response;
      });
      http.onerror = (error) => (failure = problemOf(error.cause) ?? failure);
      http.onmessage = (received) => {
        if (request?.method === 'initialize') this.sessionId = http.sessionId;
        // A response on another request's stream would reach a caller without that one's checks.
        const isResponse = !('method' in received);
        if (isResponse && received.id !== request?.id) return;
        this.onmessage?.(withoutToken(received, calls.sentToken));
        if (isResponse) resolve();
      };
      const onRequestStreamEnd = (): void => reject(failure);
      http
        .start()
        .then(() => http.send(message, { headers, onRequestStreamEnd }))
        .then(() => (request ? isStream || onRequestStreamEnd() : resolve()), reject);
    });
  }

  async close(): Promise<void> {
    this.onclose?.();
    if (this.sessionId === undefined) return;
    // A refused goodbye would be put in the activity of a user who may have been erased since.
    await Promise.all([this.housekeeping.caller.confirm(), this.requireGrant()]);
    await this.open((url, init) => this.housekeeping.read(url, init)).terminateSession();
  }

  private open(send: (url: URL, init: OwnRequest) => Promise<Response>): StreamableHTTPClientTransport {
    const fetch: FetchLike = async (url, { method, headers: given, body } = {}) => {
      const headers = Object.fromEntries(given as Headers);
      // The stream for a server's own messages would be a call in flight for as long as the session lasts.
      if (method === 'GET' && !headers['last-event-id']) return new Response(null, { status: 405 });
      return send(new URL(url), {
        method,
        headers,
        body: typeof body === 'string' ? Buffer.from(body) : undefined,
      });
    };
    const { url, sessionId, protocolVersion } = this;
    return new StreamableHTTPClientTransport(url, { fetch, sessionId, protocolVersion });
  }
}
