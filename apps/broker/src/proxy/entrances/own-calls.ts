import { PassThrough, Readable } from 'node:stream';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import type { Caller } from '../../callers/caller.js';
import { Gatekeeper } from '../../callers/gatekeeper.js';
import type { ConnectionSelector } from '../../grants/connections/connection.js';
import { bareId } from '../../server/apps/user-id.js';
import { PROXY_ACCESS, ProxyCall } from '../proxy-call.js';
import { Steps } from '../steps.js';
import { replyHeaders } from '../transport/headers.js';

export interface OwnRequest {
  method?: string;
  headers?: Record<string, string>;
  body?: Buffer;
  signal?: AbortSignal;
}

const WITHOUT_BODY = [204, 205, 304];

/** The entrance for the broker's own code. A call passes the Gatekeeper and the steps, as any other does. */
@Injectable()
export class OwnCalls {
  constructor(
    private readonly steps: Steps,
    private readonly gatekeeper: Gatekeeper,
    private readonly settings: Settings,
  ) {}

  /** Rejects with the broker's own refusal. The call ends when the reply's body has been read or cancelled. */
  async fetch(
    caller: Caller,
    { userId, provider, workspace }: ConnectionSelector,
    url: URL,
    { method = 'GET', headers = {}, body, signal }: OwnRequest = {},
  ): Promise<Response> {
    const connection = { userId: bareId(userId), provider, workspace };
    await this.gatekeeper.admit(caller, PROXY_ACCESS, connection.userId, () => ({
      provider,
      workspaceInput: connection,
      userInputs: [connection],
    }));
    const call = new ProxyCall({
      caller,
      connection,
      method,
      host: url.host,
      path: url.pathname.slice(1) + url.search,
      rawHeaders: Object.entries({ ...headers, ...(body && { 'content-length': `${body.length}` }) }).flat(),
      body: Readable.from(body ? [body] : []),
      limits: this.settings.proxy,
      hasCallerLeft: () => signal?.aborted ?? false,
    });
    await new Promise<void>((resolve) => {
      call.onEnd(resolve);
      void this.steps.run(call).then(resolve);
    });
    if (!call.ended && call.reply.failure) call.fail(call.reply.failure);
    if (call.ended) throw call.error ?? (signal?.reason as Error);
    return responseTo(call);
  }
}

function responseTo(call: ProxyCall): Response {
  const { status, headers } = call.reply;
  const out = new PassThrough().on('error', () => undefined);
  call.status = status;
  out.on('close', () => call.end(out.readableEnded ? `${Math.floor(status / 100)}xx` : 'caller_left'));
  call.onEnd(() => out.destroy(call.error));
  call.reply.pipe(out);
  const returned = new Headers();
  const pairs = replyHeaders(headers, (_, value) => value);
  for (let index = 0; index < pairs.length; index += 2) returned.append(pairs[index]!, pairs[index + 1]!);
  if (WITHOUT_BODY.includes(status)) out.resume();
  const body = WITHOUT_BODY.includes(status) ? null : (Readable.toWeb(out) as ReadableStream);
  return new Response(body, { status, headers: returned });
}
