import { Module } from '@nestjs/common';
import { ConnectionsModule } from '../grants/connections/connections.module.js';
import { EventsModule } from '../events/events.module.js';
import { Cookies } from '../server/http/cookies.js';
import { PagesModule } from '../server/pages/pages.module.js';
import { ProvidersModule } from '../grants/providers/providers.module.js';
import { RefreshModule } from '../grants/refresh/refresh.module.js';
import { RevocationModule } from '../grants/revocation/revocation.module.js';
import { BrowserBinding } from './browser-binding.js';
import { CallbackService } from './callback.service.js';
import { DeviceController } from './device/device.controller.js';
import { DevicePoller } from './device/device.poller.js';
import { DeviceRepository } from './device/device.repository.js';
import { DeviceService } from './device/device.service.js';
import { FlowsRepository } from './flows.repository.js';
import { ImportController } from './import/import.controller.js';
import { ImportService } from './import/import.service.js';
import { AccountService } from './account/account.service.js';
import { SignOutLinks } from './account/sign-out-links.js';
import { AccountController } from './account/account.controller.js';
import { Notices } from './account/notices.js';
import { LinksController } from './links/links.controller.js';
import { OAuthController } from './oauth.controller.js';
import { OAuthService } from './oauth.service.js';
import { SessionController } from './account/session.controller.js';
import { CallersModule } from '../callers/callers.module.js';
import { TicketsService } from './links/tickets.service.js';

@Module({
  imports: [
    CallersModule,
    ConnectionsModule,
    EventsModule,
    PagesModule,
    ProvidersModule,
    RefreshModule,
    RevocationModule,
  ],
  controllers: [
    DeviceController,
    ImportController,
    AccountController,
    LinksController,
    OAuthController,
    SessionController,
  ],
  providers: [
    AccountService,
    BrowserBinding,
    CallbackService,
    Cookies,
    DevicePoller,
    DeviceRepository,
    DeviceService,
    FlowsRepository,
    ImportService,
    Notices,
    OAuthService,
    SignOutLinks,
    TicketsService,
  ],
})
export class OAuthModule {}
