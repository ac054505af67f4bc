import { Module } from '@nestjs/common';
import { CallersModule } from '../callers/callers.module.js';
import { EventsModule } from '../events/events.module.js';
import { GrantsModule } from '../grants/grants.module.js';
import { BrowserBinding } from './browser-binding.js';
import { CallbackService } from './callback.service.js';
import { DeviceController } from './device/device.controller.js';
import { DevicePoller } from './device/device.poller.js';
import { DeviceRepository } from './device/device.repository.js';
import { DeviceService } from './device/device.service.js';
import { FlowEnds } from './flow-ends.js';
import { FlowsRepository } from './flows.repository.js';
import { ImportController } from './import/import.controller.js';
import { ImportService } from './import/import.service.js';
import { KeyFormController } from './key-form/key-form.controller.js';
import { KeyFormService } from './key-form/key-form.service.js';
import { LinksController } from './links/links.controller.js';
import { TicketsService } from './links/tickets.service.js';
import { OAuthController } from './oauth.controller.js';
import { OAuthService } from './oauth.service.js';
import { ReturnUrls } from './return-urls.js';
import { Notices } from './sessions/notices.js';
import { SessionController } from './sessions/session.controller.js';
import { SignOutLinks } from './sessions/sign-out-links.js';

@Module({
  imports: [CallersModule, EventsModule, GrantsModule],
  controllers: [
    DeviceController,
    ImportController,
    KeyFormController,
    LinksController,
    OAuthController,
    SessionController,
  ],
  providers: [
    BrowserBinding,
    CallbackService,
    DevicePoller,
    DeviceRepository,
    DeviceService,
    FlowEnds,
    FlowsRepository,
    ImportService,
    KeyFormService,
    Notices,
    OAuthService,
    ReturnUrls,
    SignOutLinks,
    TicketsService,
  ],
  exports: [BrowserBinding, Notices, OAuthService, ReturnUrls, TicketsService],
})
export class OAuthModule {}
