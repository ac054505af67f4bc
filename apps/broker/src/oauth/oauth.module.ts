import { Module } from '@nestjs/common';
import { ConnectionsModule } from '../grants/connections/connections.module.js';
import { EventsModule } from '../events/events.module.js';
import { Cookies } from '../server/http/cookies.js';
import { PagesModule } from '../server/pages/pages.module.js';
import { ProvidersModule } from '../grants/providers/providers.module.js';
import { RevocationModule } from '../grants/revocation/revocation.module.js';
import { BrowserBinding } from './browser-binding.js';
import { CallbackService } from './callback.service.js';
import { FlowsRepository } from './flows.repository.js';
import { AccountService } from './account/account.service.js';
import { SignOutLinks } from './account/sign-out-links.js';
import { AddressesController } from './links/addresses.controller.js';
import { GrantsController } from './account/grants.controller.js';
import { Notices } from './account/notices.js';
import { HomeController } from './account/home.controller.js';
import { LinksController } from './links/links.controller.js';
import { OAuthController } from './oauth.controller.js';
import { OAuthService } from './oauth.service.js';
import { SessionController } from './account/session.controller.js';
import { CallersModule } from '../callers/callers.module.js';
import { TicketsService } from './links/tickets.service.js';

@Module({
  imports: [CallersModule, ConnectionsModule, EventsModule, PagesModule, ProvidersModule, RevocationModule],
  controllers: [
    AddressesController,
    GrantsController,
    HomeController,
    LinksController,
    OAuthController,
    SessionController,
  ],
  providers: [
    AccountService,
    BrowserBinding,
    CallbackService,
    Cookies,
    FlowsRepository,
    Notices,
    OAuthService,
    SignOutLinks,
    TicketsService,
  ],
})
export class OAuthModule {}
