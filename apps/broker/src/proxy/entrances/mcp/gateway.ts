import { setTimeout as pause } from 'node:timers/promises';
import {
  type CallToolResult,
  ProtocolError,
  ProtocolErrorCode,
  type Tool,
} from '@modelcontextprotocol/server';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { withDeadline } from '#concurrency';
import { Settings } from '#config';
import { OSC, printable } from '#providers';
import { mayUseProvider } from '../../../callers/caller.js';
import type { StoredToken } from '../../../grants/connections/stored-token.js';
import { IDENTIFIER, matches } from '../../../server/http/fields.js';
import { fieldOf } from '../../../server/http/json.js';
import { problemOf } from '../../../server/http/problem-of.js';
import { Problem } from '../../../server/http/problem.js';
import { Logger } from '../../../server/runtime/logger.js';
import { FROM_BEFORE_DISCONNECT, TokensService } from '../../../tokens/tokens.service.js';
import { OwnCalls } from '../own-calls.js';
import { AgentCalls } from './agent-calls.js';
import { connectLink } from './connect-link.js';
import { LIST_WAIT_MS, USER_WAIT_SECONDS } from './limits.js';
import { type ProfileServer, SEPARATOR } from './profiles.js';
import { errorResult, refusalResult, textResult, ToolError, UserNeeded } from './results.js';
import { OSC_SERVER } from './servers/osc-tools.js';
import type { ToolCall, ToolServer } from './servers/tool-server.js';
import { UpstreamSessions } from './servers/upstream-sessions.js';
import { ToolRecords } from './tool-records.js';
import { MCP_ACCESS, type Visit } from './visit.js';

const CONNECT = 'connect';
const CONNECT_POLL_MS = 500;

const NOT_IN_PROFILE = new Problem('forbidden', 'The MCP profile does not have this tool.');
const NO_SUCH_TOOL = new Problem('not_found', 'The MCP server does not list this tool.');
const OUTSIDE_WORKSPACE = new Problem(
  'forbidden',
  "This key is limited to one workspace, and the user's connection to this server is not in it.",
);
const FAILED = new Problem('internal_error', 'The broker failed. Its log has the cause.');

export interface AgentCall extends ToolCall {
  /** The user has just agreed to open a link, so the call waits for them. */
  waitsForUser: boolean;
  onListChanged(): Promise<void>;
}

const fullName = ({ provider }: ProfileServer, tool: string): string => provider + SEPARATOR + tool;

function connectTool(server: ProfileServer): Tool {
  return {
    name: fullName(server, CONNECT),
    description: `The user has not connected ${server.displayName}. Use this when they want something done there: it asks them to connect. Call it again afterwards, to get the tools.`,
    inputSchema: { type: 'object', properties: {} },
  };
}

/** Whether it would help if the user connected. */
function wantsConnecting(error: unknown, { caller, connection }: AgentCalls): boolean {
  const problem = problemOf(error);
  if (problem?.code === 'reconnect_required') return true;
  if (problem?.code !== 'not_connected' || problem === FROM_BEFORE_DISCONNECT) return false;
  const hasOthers = problem.extras.withinWorkspace !== undefined;
  return !hasOthers || (connection.provider === OSC && caller.workspace !== undefined);
}

/** Makes one list of tools of a profile's servers, and holds each call to the profile. */
@Injectable()
export class Gateway implements OnModuleDestroy {
  private stopping = false;

  constructor(
    private readonly ownCalls: OwnCalls,
    private readonly tokens: TokensService,
    private readonly sessions: UpstreamSessions,
    private readonly records: ToolRecords,
    private readonly settings: Settings,
    private readonly logger: Logger,
  ) {}

  onModuleDestroy(): void {
    this.stopping = true;
  }

  async list(visit: Visit): Promise<Tool[]> {
    const servers = visit.profile.servers.filter(({ provider }) => mayUseProvider(visit.caller, provider));
    const lists = servers.map(
      async (server) => (await withDeadline(this.listOf(server, visit), LIST_WAIT_MS)) ?? [],
    );
    return (await Promise.all(lists)).flat();
  }

  /** Only a tool that does not exist is an error of the protocol's. A model can act on every other failure. */
  async call(visit: Visit, call: AgentCall): Promise<CallToolResult | UserNeeded> {
    const server = visit.profile.servers.find((each) => call.name.startsWith(fullName(each, '')));
    const name = server ? call.name.slice(fullName(server, '').length) : '';
    const record = this.records.start(visit, server, call.name);
    if (!server || !(name === CONNECT || server.allows(name))) {
      record.failed(NOT_IN_PROFILE);
      throw unknownTool(call);
    }
    const { workspace } = call.arguments;
    const connection = {
      userId: visit.caller.userId,
      provider: server.provider,
      workspace: !server.url && matches(IDENTIFIER, workspace) ? workspace : visit.caller.workspace,
    };
    const calls = new AgentCalls(this.ownCalls, visit.caller, connection, visit.ended.signal, {
      name: call.name,
      arguments: call.arguments,
      needsApproval: server.needsApproval(name),
      waitSeconds: call.waitsForUser ? USER_WAIT_SECONDS : 0,
    });
    try {
      const result = await this.run(server, { ...call, name }, calls);
      if (!result) throw NO_SUCH_TOOL;
      await record.done(calls);
      return result;
    } catch (error) {
      if (visit.ended.signal.aborted) throw error;
      const problem = error instanceof ToolError ? undefined : this.problemIn(error);
      record.failed(problem, calls);
      if (problem === NO_SUCH_TOOL) throw unknownTool(call);
      return problem ? this.explain(problem, server, call, calls) : errorResult((error as ToolError).message);
    }
  }

  private async listOf(server: ProfileServer, { caller, ended }: Visit): Promise<Tool[]> {
    const { userId, workspace } = caller;
    const calls = new AgentCalls(
      this.ownCalls,
      caller,
      { userId, provider: server.provider, workspace },
      ended.signal,
    );
    try {
      calls.grant = await this.grantOf(calls);
      return await this.toolsOf(server, calls);
    } catch (error) {
      if (wantsConnecting(error, calls)) return [connectTool(server)];
      if (ended.signal.aborted) return [];
      const code = error instanceof ToolError ? 'refused' : this.problemIn(error).code;
      // OSC's tools can say themselves what is in the way, such as that a workspace must be chosen.
      if (!server.url) return this.toolsOf(server, calls);
      this.logger.info({ provider: server.provider, code }, "An MCP server's tools were left out of a list.");
      return [];
    }
  }

  private async toolsOf(server: ProfileServer, calls: AgentCalls): Promise<Tool[]> {
    const tools = await this.toolServer(server).list(calls);
    // Tasks are not relayed, so `execution` would promise too much.
    return tools
      .filter(({ name }) => server.allows(name))
      .map(({ execution, ...tool }) => ({ ...tool, name: fullName(server, tool.name) }));
  }

  private async run(
    server: ProfileServer,
    call: AgentCall,
    calls: AgentCalls,
  ): Promise<CallToolResult | undefined> {
    await this.ownCalls.admit(calls.caller, calls.connection, MCP_ACCESS);
    if (call.name === CONNECT) return this.connect(server, call, calls);
    calls.grant = await this.grantOf(calls, call.waitsForUser);
    return this.toolServer(server).call(call, calls);
  }

  private async connect(
    server: ProfileServer,
    call: AgentCall,
    calls: AgentCalls,
  ): Promise<CallToolResult | undefined> {
    calls.grant = await this.grantOf(calls, call.waitsForUser).catch((error: unknown) => {
      if (!server.url && problemOf(error)?.code === 'workspace_required') return undefined;
      throw error;
    });
    const names = (await this.toolsOf(server, calls)).map(({ name }) => name);
    // The server may have a tool of this name itself.
    if (names.includes(fullName(server, CONNECT)) && !call.waitsForUser)
      return this.toolServer(server).call(call, calls);
    await call.onListChanged();
    return textResult(`${server.displayName} is connected. Its tools: ${names.join(', ') || 'none'}.`);
  }

  private async grantOf(calls: AgentCalls, waits = false): Promise<StoredToken> {
    const { caller, connection, signal } = calls;
    const giveUpAt = waits ? performance.now() + USER_WAIT_SECONDS * 1000 : 0;
    for (;;) {
      try {
        return await this.tokens.valid(caller, connection);
      } catch (error) {
        if (performance.now() > giveUpAt || this.stopping || !wantsConnecting(error, calls)) throw error;
      }
      await pause(CONNECT_POLL_MS, undefined, { signal });
      await caller.confirm();
    }
  }

  private toolServer({ url }: ProfileServer): ToolServer {
    return url ? this.sessions.serverAt(url) : OSC_SERVER;
  }

  private explain(
    problem: Problem,
    server: ProfileServer,
    call: AgentCall,
    calls: AgentCalls,
  ): CallToolResult | UserNeeded {
    const { caller } = calls;
    if (wantsConnecting(problem, calls)) {
      const again = problem.code === 'reconnect_required' ? ' again' : '';
      const url = connectLink(this.settings, server.provider, caller.userId);
      return new UserNeeded(`${caller.name} needs you to connect ${server.displayName}${again}.`, url);
    }
    if (problem.code === 'approval_required') {
      const url = String(fieldOf(problem.extras.members?.approval, 'url'));
      return new UserNeeded(`${caller.name} needs your approval to use ${call.name}.`, url);
    }
    return refusalResult(
      problem.extras.withinWorkspace && caller.workspace !== undefined ? OUTSIDE_WORKSPACE : problem,
    );
  }

  private problemIn(error: unknown): Problem {
    const problem = problemOf(error);
    if (!problem) this.logger.error({ err: error }, 'An MCP request failed.');
    return problem ?? FAILED;
  }
}

function unknownTool({ name }: AgentCall): ProtocolError {
  return new ProtocolError(
    ProtocolErrorCode.InvalidParams,
    `Unknown tool: ${printable(name, 200)}. tools/list has those that you may use.`,
  );
}
