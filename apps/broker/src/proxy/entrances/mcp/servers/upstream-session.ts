import {
  type CallToolResult,
  Client,
  ProtocolError,
  SdkHttpError,
  type Tool,
} from '@modelcontextprotocol/client';
import { VERSION } from '#config';
import type { AgentCalls } from '../agent-calls.js';
import { HANDSHAKE_MS, MAX_LIST_PAGES, MAX_TOOLS_PER_SERVER, TOOL_SILENCE_MS } from '../limits.js';
import { TOOL_NAME } from '../profiles.js';
import { SessionTransport } from './session-transport.js';
import type { ToolCall } from './tool-server.js';

const ANY_INPUT = { type: 'object' } as const;
const HEADER_MISMATCH = -32020;

/** 404 is the protocol's word for it, and the SDKs' samples answer 400. */
function mayMeanNoSession(error: unknown): boolean {
  return error instanceof SdkHttpError && [400, 404].includes(error.status);
}

/** One agent's conversation with one MCP server, in whichever revision that speaks. */
export class UpstreamSession {
  readonly ready: Promise<void>;
  private readonly client = new Client(
    { name: 'osc-auth-broker', version: VERSION },
    { versionNegotiation: { mode: 'auto' }, inputRequired: { autoFulfill: false } },
  );
  private readonly transport: SessionTransport;
  /** The tools last listed. A schema is kept only where it has arguments sent as headers too. */
  private inputs = new Map<string, Tool['inputSchema']>();
  private inUse = 0;
  private retired = false;

  constructor(url: URL, calls: AgentCalls, requireGrant: () => Promise<unknown>) {
    this.transport = new SessionTransport(url, calls.detached(), requireGrant);
    this.ready = this.client.connect(this.transport, { timeout: HANDSHAKE_MS });
  }

  /** Whether the request failed unread, for what this session knows of the server. A tool may give the same errors after its work. */
  async isLost(error: unknown, calls: AgentCalls): Promise<boolean> {
    if (error instanceof ProtocolError)
      return error.code === HEADER_MISMATCH && (calls.toolStatus ?? 400) === 400;
    if (this.transport.sessionId === undefined || !mayMeanNoSession(error)) return false;
    if (!calls.hasCalledTool) return true;
    return this.transport
      .through(calls, (relatedRequestId) => this.client.ping({ relatedRequestId, signal: calls.signal }))
      .then(() => false, mayMeanNoSession);
  }

  async use<Result>(calls: AgentCalls, work: () => Promise<Result>): Promise<Result> {
    // A JWT gives way to the next one.
    if (this.transport.housekeeping.caller !== calls.caller) this.transport.housekeeping = calls.detached();
    this.inUse++;
    try {
      await this.ready;
      return await work();
    } finally {
      this.inUse--;
      if (this.retired) this.retire();
    }
  }

  /** Ends it, once the calls that are under way have. */
  retire(): void {
    this.retired = true;
    if (this.inUse === 0) this.client.close().catch(() => undefined);
  }

  /** Always asks, and keeps no descriptions: they would be most of a session's memory. */
  async list(calls: AgentCalls): Promise<Tool[]> {
    const found = new Map<string, Tool>();
    let cursor: string | undefined;
    for (let pages = 0; pages < MAX_LIST_PAGES && found.size < MAX_TOOLS_PER_SERVER; pages++) {
      const request = { method: 'tools/list', params: { cursor } } as const;
      const page = await this.transport.through(calls, (relatedRequestId) =>
        this.client.request(request, { relatedRequestId, signal: calls.signal }),
      );
      for (const tool of page.tools) if (TOOL_NAME.test(tool.name)) found.set(tool.name, tool);
      if (!(cursor = page.nextCursor)) break;
    }
    const tools = [...found.values()].slice(0, MAX_TOOLS_PER_SERVER);
    const kept = (schema: Tool['inputSchema']): Tool['inputSchema'] =>
      JSON.stringify(schema).includes('"x-mcp-header"') ? schema : ANY_INPUT;
    this.inputs = new Map(tools.map(({ name, inputSchema }) => [name, kept(inputSchema)]));
    return tools;
  }

  /** Only by a name that the server lists: another spelling might reach a tool past the profile's patterns. */
  async call(
    { name, arguments: given, onProgress }: ToolCall,
    calls: AgentCalls,
  ): Promise<CallToolResult | undefined> {
    if (!this.inputs.has(name)) await this.list(calls);
    const inputSchema = this.inputs.get(name);
    if (!inputSchema) return undefined;
    const options = {
      // Without an outputSchema: the agent's own client checks the result.
      toolDefinition: { name, inputSchema },
      signal: calls.signal,
      onprogress: onProgress,
      timeout: TOOL_SILENCE_MS,
      resetTimeoutOnProgress: true,
    };
    return this.transport.through(calls, (relatedRequestId) =>
      this.client.callTool({ name, arguments: given }, { ...options, relatedRequestId }),
    );
  }
}
