import {
  CLIENT_CAPABILITIES_META_KEY,
  createMcpHandler,
  inputRequired,
  type McpRequestContext,
  type Progress,
  Server,
  type ServerContext,
  UrlElicitationRequiredError,
} from '@modelcontextprotocol/server';
import { Injectable } from '@nestjs/common';
import { Settings, VERSION } from '#config';
import { randomSecret } from '#keyring';
import { shareOf } from '../../../callers/caller.js';
import { fieldOf } from '../../../server/http/json.js';
import { Gateway } from './gateway.js';
import { DECLINED, linkResult, UserNeeded } from './results.js';
import type { Visit } from './visit.js';

const INSTRUCTIONS =
  "These tools act in the user's own accounts. When one answers with a link, show the link to the user, and call the tool again once they are done. Never ask the user for a token or a key of those accounts.";

/** A client of 2025 says only once that it can open URLs. Its session id says so to every replica, and holds nothing else. */
const OPENS_URLS = '.url';
const INPUT_NAME = 'link';
const CANCELLED = new Error('The caller has cancelled the request.');

export interface Incoming {
  method: string;
  headers: [string, string][];
  bytes: Buffer;
  /** Undefined for what is no JSON. */
  message: unknown;
}

function opensUrls(capabilities: unknown): boolean {
  return Boolean(fieldOf(fieldOf(capabilities, 'elicitation'), 'url'));
}

function progressTo({ mcpReq }: ServerContext): ((progress: Progress) => void) | undefined {
  const progressToken = mcpReq._meta?.progressToken;
  if (progressToken === undefined) return undefined;
  return (progress) =>
    void mcpReq
      .notify({ method: 'notifications/progress', params: { ...progress, progressToken } })
      .catch(() => undefined);
}

/** Speaks both revisions to the agent. Each request gets a server of its own, so any replica can take any. */
@Injectable()
export class Endpoint {
  private readonly handler = createMcpHandler((context) => this.serverFor(context));
  /** A client of 2025 cancels in a request of its own. */
  private readonly cancellable = new Map<string, AbortController>();

  constructor(
    private readonly gateway: Gateway,
    private readonly settings: Settings,
  ) {}

  async answer({ method, headers, bytes, message }: Incoming, visit: Visit): Promise<Response> {
    const request = new Request(this.settings.publicUrl, {
      // The SDK refuses every other method alike, and some cannot be a Request's.
      method: method === 'POST' ? method : 'GET',
      headers,
      body: method === 'POST' && message === undefined ? bytes : undefined,
      signal: visit.ended.signal,
    });
    this.trackCancelling(message, request.headers.get('mcp-session-id'), visit);
    const authInfo = { token: '', clientId: '', scopes: [], extra: { visit } };
    const response = await this.handler.fetch(request, { authInfo, parsedBody: message });
    if (fieldOf(message, 'method') === 'initialize' && response.ok) {
      const mark = opensUrls(fieldOf(fieldOf(message, 'params'), 'capabilities')) ? OPENS_URLS : '';
      response.headers.set('mcp-session-id', randomSecret() + mark);
    }
    return response;
  }

  private trackCancelling(message: unknown, sessionId: string | null, { caller, ended }: Visit): void {
    if (sessionId === null || ended.signal.aborted) return;
    const keyOf = (id: unknown): string => JSON.stringify([shareOf(caller), sessionId, id]);
    const method = fieldOf(message, 'method');
    const id =
      method === 'tools/call' ? fieldOf(message, 'id') : fieldOf(fieldOf(message, 'params'), 'requestId');
    if (typeof id !== 'string' && typeof id !== 'number') return;
    const key = keyOf(id);
    if (method === 'notifications/cancelled') this.cancellable.get(key)?.abort(CANCELLED);
    if (method !== 'tools/call') return;
    this.cancellable.set(key, ended);
    ended.signal.addEventListener('abort', () => this.cancellable.delete(key));
  }

  private serverFor({ era, authInfo, requestInfo }: McpRequestContext): Server {
    const visit = authInfo!.extra!.visit as Visit;
    const isLegacy = era === 'legacy';
    const server = new Server(
      { name: `osc-auth-broker/${visit.profile.name}`, title: this.settings.brand.name, version: VERSION },
      { capabilities: { tools: { listChanged: isLegacy } }, instructions: INSTRUCTIONS },
    );
    server.setRequestHandler('tools/list', async () => ({ tools: await this.gateway.list(visit) }));
    server.setRequestHandler('tools/call', async ({ params }, context) => {
      const { mcpReq } = context;
      const answer = fieldOf(mcpReq.inputResponses?.[INPUT_NAME], 'action');
      if (answer !== undefined && answer !== 'accept') return DECLINED;
      const outcome = await this.gateway.call(visit, {
        name: params.name,
        arguments: params.arguments ?? {},
        waitsForUser: answer === 'accept',
        onProgress: progressTo(context),
        onListChanged: async () => {
          if (isLegacy) await mcpReq.notify({ method: 'notifications/tools/list_changed' });
        },
      });
      if (!(outcome instanceof UserNeeded)) return server.projectCallToolResult(outcome, undefined);

      const { message, url } = outcome;
      if (isLegacy && requestInfo?.headers.get('mcp-session-id')?.endsWith(OPENS_URLS))
        throw new UrlElicitationRequiredError([{ mode: 'url', message, url, elicitationId: randomSecret() }]);
      // A user who has the link open already is not asked again.
      if (
        !isLegacy &&
        answer === undefined &&
        opensUrls(fieldOf(mcpReq.envelope, CLIENT_CAPABILITIES_META_KEY))
      )
        return inputRequired({ inputRequests: { [INPUT_NAME]: inputRequired.elicitUrl({ message, url }) } });
      return linkResult(outcome);
    });
    return server;
  }
}
