import { Controller, Get, Req } from '@nestjs/common';
import { ApiOkResponse, ApiProperty, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { Settings } from '#config';
import { type Caller, CurrentCaller } from '../../../callers/caller.js';
import { UNLIMITED } from '../../../callers/limits.js';
import { ServiceRoute } from '../../../callers/service-route.js';
import { Problem } from '../../../server/http/problem.js';
import { CertificateAuthority } from './certificate-authority.js';
import { ProviderHosts } from './provider-hosts.js';

export class ForwardProxy {
  @ApiProperty({ description: 'For `HTTPS_PROXY`, once a user id and a key are added.' }) url!: string;
  @ApiProperty({ description: "The CA's certificate, in PEM." }) certificate!: string;

  @ApiProperty({ type: [String], description: "The hosts and domains of the caller's providers." })
  hosts!: string[];
}

@ApiTags('Proxy')
@Controller('v1/forward-proxy')
export class ForwardController {
  constructor(
    private readonly authority: CertificateAuthority,
    private readonly hosts: ProviderHosts,
    private readonly settings: Settings,
  ) {}

  @Get()
  @ServiceRoute({ summary: 'Where the forward proxy is, and its CA', scope: 'proxy', limitedBy: UNLIMITED })
  @ApiOkResponse({ type: ForwardProxy })
  async describe(@CurrentCaller() caller: Caller, @Req() request: FastifyRequest): Promise<ForwardProxy> {
    const { port, url = `http://${request.hostname}:${port}` } = this.settings.forwardProxy;
    if (port === undefined)
      throw new Problem('not_found', "The broker's forward proxy is off: set FORWARD_PROXY_PORT there.");
    const { certificate } = await this.authority.current();
    return { url, certificate, hosts: this.hosts.namesFor(caller) };
  }
}
