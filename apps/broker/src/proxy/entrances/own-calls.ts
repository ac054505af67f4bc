import { Readable, Writable } from 'node:stream';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import type { Caller } from '../../callers/caller.js';
import { type Access, Gatekeeper } from '../../callers/gatekeeper.js';
import type { Reach } from '../../callers/limits.js';
import type { ConnectionSelector } from '../../grants/connections/connection.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { bareId } from '../../server/apps/user-id.js';
import { Problem } from '../../server/http/problem.js';
import { PROXY_ACCESS, ProxyCall, type ProxyRequest } from '../proxy-call.js';
import { Steps } from '../steps.js';
import { replyHeaders } from '../transport/headers.js';

export interface OwnRequest {
  method?: string;
  headers?: Record<string, string>;
  body?: Buffer;
  signal?: AbortSignal;
  /** Set if it is part of a request that was admitted with this, and has been counted towards the rate. */
  within?: Access;
  /** The connection, if it has been read for this caller just now. */
  grant?: StoredToken;
  marks?: Pick<
    ProxyRequest,
    'onlyReads' | 'tool' | 'toolArguments' | 'needsApproval' | 'isApproved' | 'approvalWaitSeconds'
  >;
  /** Called before any of upstream's reply can be read. */
  onAnswer?: (call: Pick<ProxyCall, 'credential' | 'approvalId'>) => void;
}

const WITHOUT_BODY = [204, 205, 304];
const MAX_REPLY_BYTES = 8 * 2 ** 20;
const TOO_LARGE = new Problem(
  'too_large',
  "Upstream's reply is larger than 8 MiB. It may still have done the work.",
);
const LEFT = new Error('The caller has left.');

/** The entrance for the broker's own code. A call passes the Gatekeeper and the steps, as any other does. */
@Injectable()
export class OwnCalls {
  constructor(
    private readonly steps: Steps,
    private readonly gatekeeper: Gatekeeper,
    private readonly settings: Settings,
  ) {}

  /** Rejects with the broker's own refusal. So does the reply's body, if the call is ended. */
  async fetch(
    caller: Caller,
    selector: ConnectionSelector,
    url: URL,
    { method = 'GET', headers = {}, body, signal, within, grant, marks, onAnswer }: OwnRequest = {},
  ): Promise<Response> {
    const call = new ProxyCall({
      ...marks,
      caller,
      connection: await this.admit(caller, selector, within),
      method,
      host: url.host,
      path: url.pathname.slice(1) + url.search,
      rawHeaders: Object.entries({ ...headers, ...(body && { 'content-length': `${body.length}` }) }).flat(),
      body: streamOf(body),
      limits: this.settings.proxy,
      hasCallerLeft: () => signal?.aborted ?? false,
    });
    call.grant = grant;
    await new Promise<void>((resolve) => {
      call.onEnd(resolve);
      void this.steps.run(call).then(resolve);
    });
    if (!call.ended && call.reply.failure) call.fail(call.reply.failure);
    if (call.ended) throw call.error ?? LEFT;
    onAnswer?.(call);
    return responseTo(call);
  }

  /** The connection that the caller's limits leave it. Rejects if there is none. */
  async admit(
    caller: Caller,
    { userId, provider, workspace }: ConnectionSelector,
    within?: Access,
  ): Promise<ConnectionSelector> {
    const connection = { userId: bareId(userId), provider, workspace };
    const reach = (): Reach => ({ provider, workspaceInput: connection, userInputs: [connection] });
    await (within
      ? this.gatekeeper.permit(caller, within, connection.userId, reach)
      : this.gatekeeper.admit(caller, PROXY_ACCESS, connection.userId, reach));
    return connection;
  }
}

/** `Readable.from` would go through an async iterator. */
function streamOf(body?: Buffer): Readable {
  const stream = new Readable();
  if (body) stream.push(body);
  stream.push(null);
  return stream;
}

function responseTo(call: ProxyCall): Response {
  const { status, headers } = call.reply;
  const returned = new Headers();
  const pairs = replyHeaders(headers, (_, value) => value);
  for (let index = 0; index < pairs.length; index += 2) returned.append(pairs[index]!, pairs[index + 1]!);
  call.status = status;
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => call.reply.pipe(sinkFor(call, controller)),
    cancel: () => call.end('caller_left'),
  });
  return new Response(WITHOUT_BODY.includes(status) ? null : body, { status, headers: returned });
}

/** It does not wait for the reader, so a body that nobody reads holds no place in flight. */
function sinkFor(call: ProxyCall, controller: ReadableStreamDefaultController<Uint8Array>): Writable {
  let size = 0;
  let isWhole = false;
  call.onEnd(() => isWhole || controller.error(call.error ?? LEFT));
  return new Writable({
    write(chunk: Buffer, _, done) {
      if ((size += chunk.length) > MAX_REPLY_BYTES) call.fail(TOO_LARGE);
      if (!call.ended && chunk.length > 0) controller.enqueue(chunk);
      done();
    },
    final(done) {
      isWhole = !call.ended;
      if (isWhole) controller.close();
      call.end(`${Math.floor(call.reply.status / 100)}xx`);
      done();
    },
  });
}
