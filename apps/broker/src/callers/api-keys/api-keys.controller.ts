import { Body, Controller, Delete, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiCreatedResponse, ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import { AppPageQuery } from '../../server/apps/known-apps.js';
import { ApiPageOf, IdParams, type Page } from '../../server/http/paging.js';
import { type Caller, CurrentCaller } from '../caller.js';
import { JwtCaller, JwtCallersService } from '../jwt/jwt-callers.service.js';
import { UNLIMITED } from '../limits.js';
import { ServiceRoute } from '../service-route.js';
import { ApiKey, CreatedApiKey, NewApiKey } from './api-keys.dto.js';
import { ApiKeysService } from './api-keys.service.js';

@ApiTags('API keys')
@Controller('v1')
export class ApiKeysController {
  constructor(
    private readonly apiKeys: ApiKeysService,
    private readonly callers: JwtCallersService,
  ) {}

  @Post('api-keys')
  @ServiceRoute({ summary: 'Create an API key', scope: 'admin', limitedBy: UNLIMITED })
  @ApiCreatedResponse({ type: CreatedApiKey })
  create(@CurrentCaller() caller: Caller, @Body() body: NewApiKey): Promise<CreatedApiKey> {
    return this.apiKeys.create(body, caller);
  }

  @Get('api-keys')
  @ServiceRoute({ summary: 'List API keys', scope: 'admin', limitedBy: UNLIMITED })
  @ApiPageOf(ApiKey)
  list(@Query() query: AppPageQuery): Promise<Page<ApiKey>> {
    return this.apiKeys.list(query);
  }

  @Delete('api-keys/:id')
  @HttpCode(204)
  @ServiceRoute({ summary: 'Revoke an API key', scope: 'admin', limitedBy: UNLIMITED })
  @ApiNoContentResponse()
  revoke(@CurrentCaller() caller: Caller, @Param() { id }: IdParams): Promise<void> {
    return this.apiKeys.revoke(id, caller);
  }

  @Get('callers')
  @ServiceRoute({ summary: 'List the entries of the callers file', scope: 'admin', limitedBy: UNLIMITED })
  @ApiPageOf(JwtCaller)
  listCallers(@Query() query: AppPageQuery): Promise<Page<JwtCaller>> {
    return this.callers.list(query);
  }
}
