import { Module } from '@nestjs/common';
import { CallersModule } from '../callers/callers.module.js';
import { EventsModule } from '../events/events.module.js';
import { GrantsModule } from '../grants/grants.module.js';
import { OAuthModule } from '../oauth/oauth.module.js';
import { ActivityModule } from '../proxy/activity/activity.module.js';
import { ApprovalsModule } from '../proxy/approvals/approvals.module.js';
import { ProxyModule } from '../proxy/proxy.module.js';
import { AccountController } from './account.controller.js';
import { AccountService } from './account.service.js';
import { ApprovalPageController } from './approvals/approval-page.controller.js';
import { ConnectOffers } from './connect-offers.js';
import { ConnectController } from './connect.controller.js';
import { DisconnectController } from './disconnect.controller.js';
import { Identification } from './identification.js';
import { LeftInstances } from './left-instances.js';
import { PageLinksController } from './page-links.controller.js';
import { ServiceList } from './service-list.js';
import { ServicesController } from './services.controller.js';
import { Viewers } from './viewers.js';

@Module({
  imports: [
    ActivityModule,
    ApprovalsModule,
    CallersModule,
    EventsModule,
    GrantsModule,
    OAuthModule,
    ProxyModule,
  ],
  controllers: [
    AccountController,
    ApprovalPageController,
    ConnectController,
    DisconnectController,
    PageLinksController,
    ServicesController,
  ],
  providers: [AccountService, ConnectOffers, Identification, LeftInstances, ServiceList, Viewers],
})
export class AccountModule {}
