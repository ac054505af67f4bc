import { Body, Controller, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../callers/caller.js';
import { ServiceRoute } from '../callers/service-route.js';
import { requestedAccount } from '../grants/providers/accounts.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { ApplicationTokensService } from './application-tokens.service.js';
import { ProviderParams, RejectedApplicationToken, ScopesQuery, Token } from './tokens.dto.js';

@ApiTags('Providers')
@Controller('v1/providers/:provider/token')
export class ApplicationTokensController {
  constructor(
    private readonly tokens: ApplicationTokensService,
    private readonly providers: ProviderRegistry,
  ) {}

  @Get()
  @ServiceRoute({
    summary: "Get the application's own client-credentials token",
    scope: 'tokens:read',
    limitedBy: { provider: 'configured' },
    tokenRead: true,
  })
  @ApiOkResponse({ type: Token })
  get(
    @CurrentCaller() caller: Caller,
    @Param() { provider }: ProviderParams,
    @Query() { scopes }: ScopesQuery,
  ): Promise<Token> {
    return this.tokens.get(caller, requestedAccount(this.providers.get(provider)), scopes);
  }

  @Post('refresh')
  @HttpCode(200)
  @ServiceRoute({
    summary: "Get an application's token other than the one that was just rejected",
    scope: 'tokens:read',
    limitedBy: { provider: 'configured' },
  })
  @ApiOkResponse({ type: Token })
  refresh(
    @CurrentCaller() caller: Caller,
    @Param() { provider }: ProviderParams,
    @Body() { scopes, rejectedTokenId }: RejectedApplicationToken,
  ): Promise<Token> {
    return this.tokens.get(caller, requestedAccount(this.providers.get(provider)), scopes, rejectedTokenId);
  }
}
