import type { ConnectionSelector } from '../../../grants/connections/connection.js';
import type { StoredToken } from '../../../grants/connections/stored-token.js';
import type { OwnCalls, OwnRequest } from '../own-calls.js';
import { type Agent, MCP_ACCESS } from './visit.js';

/** A call that follows the read of its connection at once does not read it again. */
const JUST_READ_MS = 10;

export interface ToolUse {
  /** With its provider's. */
  name: string;
  arguments: object;
  needsApproval: boolean;
  waitSeconds: number;
}

/** The proxied calls that one request of an agent's makes with one connection. */
export class AgentCalls {
  /** Whether the steps have been given the tool's own call, and so have recorded it. */
  hasCalledTool = false;
  /** What the server last answered to that call. */
  toolStatus?: number;
  /** The token that the server was last sent, which the agent must not be shown. */
  sentToken?: string;
  private holdsApproval = false;
  private lastRead?: { grant?: StoredToken; at: number };

  constructor(
    private readonly own: OwnCalls,
    readonly caller: Agent,
    readonly connection: ConnectionSelector,
    readonly signal?: AbortSignal,
    private readonly tool?: ToolUse,
  ) {}

  /** As it was when the request began. */
  get grant(): StoredToken | undefined {
    return this.lastRead?.grant;
  }

  set grant(grant: StoredToken | undefined) {
    this.lastRead = { grant, at: performance.now() };
  }

  /** For what may outlast the request. */
  detached(): AgentCalls {
    return new AgentCalls(this.own, this.caller, this.connection);
  }

  /** The broker's own question, such as a handshake or a list of tools. Whatever its method, it changes nothing of the user's. */
  read(url: URL, request?: OwnRequest): Promise<Response> {
    return this.send(url, request, { onlyReads: true });
  }

  /** A change that the tool needs first. If the tool needs approval, this needs one of its own. */
  prepare(url: URL, request: OwnRequest): Promise<Response> {
    const { needsApproval, waitSeconds } = this.tool!;
    return this.send(url, request, { needsApproval, approvalWaitSeconds: waitSeconds });
  }

  /** It is made again only after a redirect or a lost session, which must not cost the user a second approval. */
  async callTool(url: URL, request?: OwnRequest): Promise<Response> {
    const { name, arguments: toolArguments, needsApproval, waitSeconds } = this.tool!;
    let isApproved = this.holdsApproval;
    this.holdsApproval = false;
    this.hasCalledTool = true;
    const marks = { tool: name, toolArguments, needsApproval, isApproved, approvalWaitSeconds: waitSeconds };
    const response = await this.send(url, request, marks, () => (isApproved = true));
    this.toolStatus = response.status;
    this.holdsApproval = isApproved && !response.ok;
    return response;
  }

  private send(
    url: URL,
    request: OwnRequest | undefined,
    marks: OwnRequest['marks'],
    onApproved?: () => void,
  ): Promise<Response> {
    const { own, caller, connection, signal, lastRead } = this;
    const grant = lastRead && performance.now() - lastRead.at < JUST_READ_MS ? lastRead.grant : undefined;
    const onAnswer: OwnRequest['onAnswer'] = ({ credential, approvalId }) => {
      this.sentToken = credential.accessToken;
      if (approvalId) onApproved?.();
    };
    return own.fetch(caller, connection, url, {
      ...request,
      grant,
      marks,
      signal,
      onAnswer,
      within: MCP_ACCESS,
    });
  }
}
