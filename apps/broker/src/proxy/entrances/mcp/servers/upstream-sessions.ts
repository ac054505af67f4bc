import {
  ProtocolError,
  ProtocolErrorCode,
  SdkError,
  SdkErrorCode,
  SdkHttpError,
} from '@modelcontextprotocol/client';
import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { printable } from '#providers';
import { fieldOf } from '../../../../server/http/json.js';
import { problemOf } from '../../../../server/http/problem-of.js';
import { Problem } from '../../../../server/http/problem.js';
import { Background } from '../../../../server/runtime/background.js';
import { TokensService } from '../../../../tokens/tokens.service.js';
import type { AgentCalls } from '../agent-calls.js';
import { MAX_SESSIONS, SESSION_IDLE_MS } from '../limits.js';
import { ToolError } from '../results.js';
import type { ToolServer } from './tool-server.js';
import { UpstreamSession } from './upstream-session.js';

/** The SDK's own messages quote the server's reply, which may quote the user's credential. */
function explained(error: unknown): Error {
  const problem = problemOf(error) ?? problemOf(fieldOf(error, 'cause'));
  if (problem) return problem;
  if (error instanceof RangeError)
    return new Problem('invalid_request', 'The arguments are nested too deeply.');
  if (error instanceof ProtocolError) {
    const isUrl = error.code === Number(ProtocolErrorCode.UrlElicitationRequired);
    const links = isUrl ? ` ${printable(JSON.stringify(error.data ?? {}), 2000)}` : '';
    return new ToolError(
      `The MCP server refused the call (${error.code}): ${printable(error.message, 2000)}${links}`,
    );
  }
  if (error instanceof SdkHttpError && error.status < 500) {
    const advice =
      error.status === 429 ? 'Wait, then try again.' : 'Tell the user, who may have to connect it anew.';
    return new ToolError(`The MCP server answered ${error.status}. ${advice}`);
  }
  if (error instanceof SdkError && error.code === SdkErrorCode.RequestTimeout)
    return new Problem('upstream_timeout', 'The MCP server did not answer in time.');
  if (error instanceof SdkError && error.code === SdkErrorCode.UnsupportedResultType)
    return new ToolError(
      'The MCP server asks for more input, which the gateway does not relay. Trying again will not help: tell the user.',
    );
  const what =
    error instanceof SdkHttpError ? `answered ${error.status}` : 'gave a reply that is not valid MCP';
  return new Problem('upstream_unreachable', `The MCP server ${what}.`);
}

/** Keeps each agent's sessions with other MCP servers. They only save handshakes, so any may be dropped. */
@Injectable()
export class UpstreamSessions {
  private readonly sessions = new LRUCache<string, UpstreamSession>({
    max: MAX_SESSIONS,
    ttl: SESSION_IDLE_MS,
    updateAgeOnGet: true,
    dispose: (session) => session.retire(),
  });

  constructor(
    private readonly tokens: TokensService,
    background: Background,
  ) {
    background.repeat('mcp-sessions', 60_000, () => Promise.resolve(void this.sessions.purgeStale()));
  }

  serverAt(url: URL): ToolServer {
    return {
      list: (calls) => this.within(url, calls, (session) => session.list(calls)),
      call: (call, calls) => this.within(url, calls, (session) => session.call(call, calls)),
    };
  }

  private async within<Result>(
    url: URL,
    calls: AgentCalls,
    work: (session: UpstreamSession) => Promise<Result>,
  ): Promise<Result> {
    // No other user, key or sign-in ever finds it.
    const { caller, grant } = calls;
    const key = [grant!.id, grant!.grantedAt, caller.id, caller.job?.id, url.href].join(' ');
    for (let attempt = 1; ; attempt++) {
      const session = this.sessions.get(key) ?? this.open(key, url, calls);
      let isLost = false;
      try {
        return await session.use(calls, () =>
          work(session).catch(async (error: unknown) => {
            isLost = await session.isLost(error, calls);
            throw error;
          }),
        );
      } catch (error) {
        if (isLost) this.drop(key, session);
        if (!isLost || attempt === 2) throw explained(error);
      }
    }
  }

  private open(key: string, url: URL, calls: AgentCalls): UpstreamSession {
    const { grant, caller } = calls;
    const session = new UpstreamSession(url, calls, () => this.tokens.reread(grant!, caller));
    this.sessions.set(key, session);
    session.ready.catch(() => this.drop(key, session));
    return session;
  }

  private drop(key: string, session: UpstreamSession): void {
    if (this.sessions.peek(key) === session) this.sessions.delete(key);
  }
}
