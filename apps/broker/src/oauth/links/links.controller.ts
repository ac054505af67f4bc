import { Body, Controller, Get, HttpCode, Post, Query } from '@nestjs/common';
import { ApiCreatedResponse, ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../../callers/caller.js';
import { Connection } from '../../grants/connections/connection.js';
import { UNLIMITED } from '../../callers/limits.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { SignOutLinks } from '../sessions/sign-out-links.js';
import {
  Link,
  NewLink,
  NewSignOutLink,
  PublicAddress,
  PublicAddressQuery,
  Redemption,
} from '../oauth.dto.js';
import { OAuthService } from '../oauth.service.js';
import { TicketsService } from './tickets.service.js';

/** Tells a backend where to send a browser, and who came back. */
@ApiTags('Connecting users')
@Controller('v1')
export class LinksController {
  constructor(
    private readonly oauth: OAuthService,
    private readonly tickets: TicketsService,
    private readonly signOutLinks: SignOutLinks,
  ) {}

  @Get('public-url')
  @ServiceRoute({
    summary: 'Learn where browsers reach the broker, and check that a sign-in can finish',
    scope: 'connections:link',
    limitedBy: { provider: 'configured' },
  })
  @ApiOkResponse({ type: PublicAddress })
  getPublicUrl(
    @CurrentCaller() caller: Caller,
    @Query() { returnTo }: PublicAddressQuery,
  ): Promise<PublicAddress> {
    return this.oauth.publicAddress(caller, returnTo);
  }

  @Post('sign-out-links')
  @ServiceRoute({
    summary: "Create a link that ends a browser's session at the broker",
    scope: 'connections:link',
    limitedBy: UNLIMITED,
  })
  @ApiCreatedResponse({ type: Link })
  createSignOutLink(@CurrentCaller() caller: Caller, @Body() body: NewSignOutLink): Promise<Link> {
    return this.signOutLinks.create(caller, body);
  }

  @Post('connect-links')
  @ServiceRoute({
    summary: 'Create a link that connects one of your users',
    scope: 'connections:link',
    limitedBy: { provider: 'configured' },
  })
  @ApiCreatedResponse({ type: Link })
  createLink(@CurrentCaller() caller: Caller, @Body() body: NewLink): Promise<Link> {
    return this.oauth.createLink(caller, body);
  }

  @Post('tickets/redeem')
  @HttpCode(200)
  @ServiceRoute({
    summary: 'Finish a browser flow, and learn whose connection it made',
    scope: 'connections:link',
    limitedBy: { provider: { storedIn: TicketsService } },
  })
  @ApiOkResponse({ type: Connection })
  redeem(@CurrentCaller() caller: Caller, @Body() body: Redemption): Promise<Connection> {
    return this.tickets.redeem(caller, body);
  }
}
