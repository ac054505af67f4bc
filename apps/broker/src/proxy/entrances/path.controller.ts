import { All, Controller, Param, Res } from '@nestjs/common';
import { ApiHeader, ApiResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Settings } from '#config';
import { type Caller, CurrentCaller } from '../../callers/caller.js';
import type { Reach } from '../../callers/limits.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { UserProviderParams } from '../../grants/connections/connections.dto.js';
import { IDENTIFIER, TextField } from '../../server/http/fields.js';
import { validated } from '../../server/http/input.pipe.js';
import { PROXY_ACCESS, ProxyCall } from '../proxy-call.js';
import { Steps } from '../steps.js';
import { absoluteLocation, linksThroughProxy, requestedBase } from './links.js';
import { leaveBodyUnread, proxyRequestOf, requestedWorkspace, serve } from './proxy-route.js';

class ProxyParams extends UserProviderParams {
  @TextField(IDENTIFIER, { description: "Upstream's host, with its port if it has one." }) host!: string;

  @TextField(
    { pattern: /^[\x21-\xff]*$/, expected: 'percent-encoded' },
    { description: "Upstream's path and query, sent as they came. Leave its slashes unencoded." },
  )
  path!: string;

  /** From the header `Broker-Workspace`. */
  workspace?: string;
}

function readInput(request: FastifyRequest): Reach {
  const params = validated(ProxyParams, Object.assign(request.params as object, request.raw.proxyTarget));
  params.workspace = requestedWorkspace(request);
  request.params = params;
  return { provider: params.provider, workspaceInput: params, userInputs: [params] };
}

/** The entrance for services, which name the user and upstream's address in the path. */
@ApiTags('Proxy')
@Controller('v1/users/:userId/proxy')
export class PathController {
  constructor(
    private readonly steps: Steps,
    private readonly settings: Settings,
  ) {}

  @All(':provider/:host/:path')
  @ServiceRoute({
    summary: "Call a provider's API as a user, without holding the token",
    ...PROXY_ACCESS,
    direct: true,
    quiet: true,
    hooks: () => [leaveBodyUnread],
    readInput,
  })
  @ApiHeader({
    name: 'Broker-Workspace',
    required: false,
    description: 'Needed when the user has connected several.',
  })
  @ApiHeader({
    name: 'Broker-Links',
    required: false,
    description: "With `proxy`, a reply's `Link` and `Location` lead back through the proxy.",
  })
  @ApiHeader({
    name: 'Prefer',
    required: false,
    description:
      "With `wait=N`, a call that needs the user's approval waits up to N seconds for it, 120 at most.",
  })
  @ApiResponse({
    status: '2XX',
    description: "Upstream's reply. So is one of any other status, unless it has the header `Broker-Error`.",
    content: { '*/*': {} },
  })
  call(
    @CurrentCaller() caller: Caller,
    @Param() { userId, provider, workspace }: ProxyParams,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const { request } = reply;
    const base = requestedBase(request, this.settings);
    const connection = { userId, provider, workspace };
    const call = new ProxyCall(proxyRequestOf(request.raw, caller, connection, this.settings.proxy));
    return serve(this.steps, call, reply, base ? linksThroughProxy(call, base) : absoluteLocation(call));
  }
}
