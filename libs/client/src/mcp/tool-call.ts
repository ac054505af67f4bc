// The differences between the two MCP SDKs and the two protocol revisions. Neither SDK's types are imported,
// since an application has only one of them.
import type { McpCaller } from './options.js';

const REVISION_KEY = 'io.modelcontextprotocol/protocolVersion';
const CAPABILITIES_KEY = 'io.modelcontextprotocol/clientCapabilities';
const INPUT_REQUIRED_SINCE = '2026-07-28';
const INPUT_NAME = 'osc-auth-broker-connect';

interface Capabilities {
  elicitation?: { url?: unknown };
}

/** The `McpServer` of `@modelcontextprotocol/sdk` 1.x or `@modelcontextprotocol/server` 2.x. */
export interface AnyMcpServer {
  server: {
    getClientCapabilities(): Capabilities | undefined;
    createElicitationCompletionNotifier(elicitationId: string): () => Promise<void>;
  };
}

/** The last argument of a tool's handler. `mcpReq` and `http` are 2.x, `signal` and `authInfo` 1.x. */
interface SdkContext extends McpCaller {
  signal?: AbortSignal;
  http?: McpCaller;
  mcpReq?: {
    signal: AbortSignal;
    envelope?: { [REVISION_KEY]?: string; [CAPABILITIES_KEY]?: Capabilities };
    inputResponses?: Record<string, { action?: unknown } | undefined>;
  };
}

export interface Prompt {
  message: string;
  url: string;
}

export class ToolCall {
  private readonly context: SdkContext;

  constructor(handlerArguments: unknown[]) {
    this.context = handlerArguments.at(-1) ?? {};
  }

  get caller(): McpCaller {
    const { http, authInfo, sessionId } = this.context;
    return { authInfo: http?.authInfo ?? authInfo, sessionId };
  }

  get signal(): AbortSignal | undefined {
    return this.context.mcpReq?.signal ?? this.context.signal;
  }

  /** On a retry, what the user said to opening the link. The client's word: it decides only whether to wait. */
  get answer(): 'accepted' | 'refused' | undefined {
    const response = this.context.mcpReq?.inputResponses?.[INPUT_NAME];
    return response ? (response.action === 'accept' ? 'accepted' : 'refused') : undefined;
  }

  get asksByResult(): boolean {
    return (this.context.mcpReq?.envelope?.[REVISION_KEY] ?? '') >= INPUT_REQUIRED_SINCE;
  }

  opensUrls({ server }: AnyMcpServer): boolean {
    const declared = this.asksByResult
      ? this.context.mcpReq?.envelope?.[CAPABILITIES_KEY]
      : server.getClientCapabilities();
    return Boolean(declared?.elicitation?.url);
  }

  /** Revision 2026-07-28. */
  inputRequired(prompt: Prompt): object {
    const request = { method: 'elicitation/create', params: { mode: 'url', ...prompt } };
    return { resultType: 'input_required', inputRequests: { [INPUT_NAME]: request } };
  }

  /** Revision 2025-11-25. Each SDK passes on only its own class of error, and turns any other into text. */
  async elicitationError(prompt: Prompt, elicitationId: string): Promise<Error> {
    const { UrlElicitationRequiredError } = this.context.mcpReq
      ? await import('@modelcontextprotocol/server')
      : await import('@modelcontextprotocol/sdk/types.js');
    return new UrlElicitationRequiredError([{ mode: 'url', ...prompt, elicitationId }]);
  }
}
