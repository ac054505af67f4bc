import { Body, Controller, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../../callers/caller.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { UserParams } from '../../callers/user.dto.js';
import { WorkspaceInput } from '../../grants/connections/connections.dto.js';
import { Instances, ServiceParams, ServiceToken, ServiceTokenRequest } from './osc.dto.js';
import { ServiceTokensService } from './service-tokens.service.js';

@ApiTags('OSC services')
@Controller('v1/users/:userId')
export class OscController {
  constructor(private readonly serviceTokens: ServiceTokensService) {}

  @Post('service-tokens')
  @HttpCode(200)
  @ServiceRoute({
    summary: 'Get a token for one OSC service; subscribes the workspace to it',
    scope: 'service-tokens:read',
    limitedBy: { provider: 'configured', oscService: 'named', user: 'named' },
    tokenRead: true,
  })
  @ApiOkResponse({ type: ServiceToken })
  issue(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Body() body: ServiceTokenRequest,
  ): Promise<ServiceToken> {
    return this.serviceTokens.issue(caller, userId, body);
  }

  @Get('instances/:serviceId')
  @ServiceRoute({
    summary: "List a user's instances of an OSC service; subscribes the workspace to it",
    scope: 'service-tokens:read',
    limitedBy: { provider: 'configured', oscService: 'named', user: 'named' },
  })
  @ApiOkResponse({ type: Instances })
  instances(
    @CurrentCaller() caller: Caller,
    @Param() { userId, serviceId }: ServiceParams,
    @Query() { workspace }: WorkspaceInput,
  ): Promise<Instances> {
    return this.serviceTokens.instances(caller, userId, { serviceId, workspace });
  }
}
