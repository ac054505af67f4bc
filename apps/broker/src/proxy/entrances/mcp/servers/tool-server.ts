import type { CallToolResult, Progress, Tool } from '@modelcontextprotocol/server';
import type { AgentCalls } from '../agent-calls.js';

export interface ToolCall {
  name: string;
  arguments: Record<string, unknown>;
  onProgress?: (progress: Progress) => void;
}

/** One server of a profile. Its tools have their own names here, without the provider's. */
export interface ToolServer {
  list(calls: AgentCalls): Promise<Tool[]>;
  /** Resolves to undefined if it has no such tool. */
  call(call: ToolCall, calls: AgentCalls): Promise<CallToolResult | undefined>;
}
