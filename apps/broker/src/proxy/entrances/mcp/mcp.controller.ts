import type { IncomingMessage } from 'node:http';
import { All, Controller, Get, Req, Res } from '@nestjs/common';
import type { FastifyReply, FastifyRequest, onRequestHookHandler } from 'fastify';
import { Semaphore } from '#concurrency';
import { Settings } from '#config';
import { Authenticator } from '../../../callers/authenticator.js';
import { type Caller, mayUseMcpProfile, shareOf } from '../../../callers/caller.js';
import { Gatekeeper } from '../../../callers/gatekeeper.js';
import { bareId } from '../../../server/apps/user-id.js';
import { AgentRoute } from '../../../server/http/access.js';
import { parseJson } from '../../../server/http/json.js';
import { problemOf } from '../../../server/http/problem-of.js';
import { Problem } from '../../../server/http/problem.js';
import { Endpoint } from './endpoint.js';
import { MAX_MESSAGE_BYTES, MAX_REQUESTS_PER_USER } from './limits.js';
import { McpProfiles, type Profile } from './profiles.js';
import { METADATA_PATH, SignInHints } from './sign-in-hints.js';
import { type Agent, MCP_ACCESS } from './visit.js';

const NO_PROFILE = new Problem(
  'not_found',
  'There is no such MCP profile here. The public listener serves only those with public: true.',
);
const NO_ISSUER = new Problem(
  'not_found',
  'Nobody signs in to this profile: it takes a user key with the scope mcp.',
);
const FOREIGN_ORIGIN = new Problem('forbidden', 'A page of another origin may not call the MCP gateway.');
const NOT_BOUND = new Problem(
  'forbidden',
  'The MCP gateway acts for one user. Mint a user key with the scope mcp, and give the agent that.',
);
const TOO_LARGE = new Problem('too_large', `The message is larger than ${MAX_MESSAGE_BYTES / 2 ** 20} MiB.`);
const TOO_MANY = new Problem(
  'rate_limited',
  `A user may have ${MAX_REQUESTS_PER_USER} MCP requests in flight, and each message of a batch is one.`,
);
const ENDED = new Error('The request has ended.');

/** Hides the body from Fastify's parsers, so that none is read for a stranger. `rawHeaders` stays whole. */
const leaveBodyUnread: onRequestHookHandler = ({ raw: { headers } }, _reply, done) => {
  headers['content-type'] = headers['content-length'] = headers['transfer-encoding'] = undefined;
  done();
};

async function readMessage(request: IncomingMessage): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      if ((size += chunk.length) > MAX_MESSAGE_BYTES) break;
      chunks.push(chunk);
    }
  } catch {
    throw new Problem('invalid_request', 'The message broke off.');
  }
  if (size <= MAX_MESSAGE_BYTES) return Buffer.concat(chunks);
  // To close on the rest would take the refusal along.
  request.resume();
  throw TOO_LARGE;
}

/** The SDK gets only what the protocol needs, and so never the caller's credential. */
function protocolHeaders({ rawHeaders }: IncomingMessage): [string, string][] {
  return rawHeaders.flatMap((name, index): [string, string][] =>
    index % 2 === 0 && /^(accept$|content-type$|mcp-)/i.test(name) ? [[name, rawHeaders[index + 1]!]] : [],
  );
}

async function send(response: Response, reply: FastifyReply): Promise<void> {
  const { raw } = reply.headers(Object.fromEntries(response.headers)).hijack();
  raw.writeHead(response.status, reply.getHeaders() as Record<string, string>);
  try {
    for await (const chunk of response.body ?? []) raw.write(chunk);
    raw.end();
  } catch {
    raw.destroy();
  }
}

/** The entrance for agents. It admits the caller, and leaves the protocol to the endpoint. */
@Controller()
export class McpController {
  private readonly inFlight = new Semaphore(MAX_REQUESTS_PER_USER);
  private readonly ownOrigin: string;

  constructor(
    private readonly profiles: McpProfiles,
    private readonly authenticator: Authenticator,
    private readonly gatekeeper: Gatekeeper,
    private readonly endpoint: Endpoint,
    private readonly hints: SignInHints,
    private readonly settings: Settings,
  ) {
    this.ownOrigin = new URL(settings.publicUrl).origin;
  }

  @Get(`${METADATA_PATH}/mcp/:profile`)
  @AgentRoute()
  metadata(@Req() request: FastifyRequest): object {
    const metadata = this.hints.metadata(this.profileOf(request), request);
    if (!metadata) throw NO_ISSUER;
    return metadata;
  }

  @All('mcp/:profile')
  @AgentRoute(() => [leaveBodyUnread])
  async serve(@Res() reply: FastifyReply): Promise<void> {
    const { request } = reply;
    if ((request.headers.origin ?? this.ownOrigin) !== this.ownOrigin) throw FOREIGN_ORIGIN;
    const profile = this.profileOf(request);
    const caller = (request.caller = await this.authenticate(profile, reply));
    await this.admit(caller, profile);
    const ended = this.takeShare(caller, reply);

    const bytes = await readMessage(request.raw);
    const message = parseJson(bytes);
    if (Array.isArray(message))
      await this.admitRestOfBatch(message.length - 1, caller, profile, ended.signal);
    const visit = {
      caller: caller as Agent,
      profile,
      ended,
      audit: (provider: string | undefined, error: unknown): void => {
        Object.assign(request.params as object, { provider });
        reply.server.recordFailure(reply, error);
      },
    };
    const incoming = { method: request.method, headers: protocolHeaders(request.raw), bytes, message };
    await send(await this.endpoint.answer(incoming, visit), reply);
  }

  private profileOf({ params, socket }: FastifyRequest): Profile {
    const profile = this.profiles.named((params as { profile: string }).profile);
    const { internalPort = socket.localPort } = this.settings;
    if (profile && (profile.public || socket.localPort === internalPort)) return profile;
    throw NO_PROFILE;
  }

  private async authenticate(profile: Profile, reply: FastifyReply): Promise<Caller> {
    const { authorization } = reply.request.headers;
    try {
      return (
        this.authenticator.recall(authorization) ?? (await this.authenticator.authenticate(authorization))
      );
    } catch (error) {
      if (problemOf(error)?.code === 'unauthorized')
        reply.header('www-authenticate', this.hints.challenge(profile, reply.request));
      throw error;
    }
  }

  private async admit(caller: Caller, { name }: Profile): Promise<void> {
    const { userId, mcpProfiles } = caller;
    // Each proxied call names its provider and workspace, and is checked for them then.
    await this.gatekeeper.admit(caller, MCP_ACCESS, userId && bareId(userId), () => ({
      userInputs: [],
      workspaceInput: {},
    }));
    if (userId === undefined) throw NOT_BOUND;
    if (!mayUseMcpProfile(caller, name))
      throw new Problem('forbidden', `This key is limited to the MCP profiles ${mcpProfiles.join(', ')}.`);
  }

  /** Each message of a batch counts as a request, towards the key's rate and among those in flight. */
  private async admitRestOfBatch(
    count: number,
    caller: Caller,
    profile: Profile,
    ended: AbortSignal,
  ): Promise<void> {
    const releases: (() => void)[] = [];
    ended.addEventListener('abort', () => releases.forEach((release) => release()));
    while (releases.length < count && !ended.aborted) {
      const release = this.inFlight.tryAcquire(shareOf(caller));
      if (!release) throw TOO_MANY;
      releases.push(release);
      await this.admit(caller, profile);
    }
  }

  /** What it returns is aborted when the reply has been sent, or the caller has hung up. */
  private takeShare(caller: Caller, { raw, request }: FastifyReply): AbortController {
    const release = this.inFlight.tryAcquire(shareOf(caller));
    if (!release) throw TOO_MANY;
    const ended = new AbortController();
    // A pipelined request whose turn has not come hears of no close, but its socket does.
    const end = (): void => {
      request.socket.off('close', end);
      release();
      ended.abort(ENDED);
    };
    raw.once('close', end);
    request.socket.once('close', end);
    if (request.socket.destroyed) end();
    return ended;
  }
}
