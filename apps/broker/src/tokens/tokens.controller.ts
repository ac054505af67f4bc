import { Body, Controller, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller, requireAccessToken } from '../api-keys/caller.js';
import { UserParams } from '../connections/connections.dto.js';
import { ServiceRoute, TOKEN_READ } from '../http/access.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { RejectedToken, Token, TokenQuery } from './tokens.dto.js';
import { TokensService } from './tokens.service.js';

@ApiTags('Tokens')
@Controller('v1/users/:userId/token')
export class TokensController {
  constructor(
    private readonly tokens: TokensService,
    private readonly providers: ProviderRegistry,
  ) {}

  @Get()
  @ServiceRoute('tokens:read', 'Get a valid access token for a user', TOKEN_READ)
  @ApiOkResponse({ type: Token })
  async get(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Query() { provider, workspace, minValidity }: TokenQuery,
  ): Promise<Token> {
    const selector = { userId, provider: this.permitted(caller, provider), workspace };
    return this.tokens.handOver(await this.tokens.valid(selector, minValidity), caller);
  }

  @Post('refresh')
  @HttpCode(200)
  @ServiceRoute('tokens:read', 'Get a token other than the one that was just rejected')
  @ApiOkResponse({ type: Token })
  async refresh(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Body() { provider, workspace, rejectedTokenId }: RejectedToken,
  ): Promise<Token> {
    const selector = { userId, provider: this.permitted(caller, provider), workspace };
    return this.tokens.handOver(await this.tokens.otherThan(selector, rejectedTokenId), caller);
  }

  private permitted(caller: Caller, provider?: string): string {
    const { name } = this.providers.getFor(caller, provider);
    requireAccessToken(caller, name);
    return name;
  }
}
