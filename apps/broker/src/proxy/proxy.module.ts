import { Module } from '@nestjs/common';
import { CallersModule } from '../callers/callers.module.js';
import { EventsModule } from '../events/events.module.js';
import { GrantsModule } from '../grants/grants.module.js';
import { TokensModule } from '../tokens/tokens.module.js';
import { ActivityModule } from './activity/activity.module.js';
import { Allowances } from './allowances/allowances.js';
import { InstanceCaps } from './allowances/instance-caps.js';
import { ReservationsRepository } from './allowances/reservations.repository.js';
import { WorkspaceUsage } from './allowances/workspace-usage.js';
import { ApprovalsModule } from './approvals/approvals.module.js';
import { CallsInFlight } from './calls-in-flight.js';
import { BrowserController } from './entrances/browser.controller.js';
import { OwnCalls } from './entrances/own-calls.js';
import { CertificateAuthority } from './entrances/forward/certificate-authority.js';
import { ForwardEntrance } from './entrances/forward/forward-entrance.js';
import { ForwardListener } from './entrances/forward/forward-listener.js';
import { ForwardController } from './entrances/forward/forward.controller.js';
import { ProviderHosts } from './entrances/forward/provider-hosts.js';
import { UnreadHosts } from './entrances/forward/unread-hosts.js';
import { PathController } from './entrances/path.controller.js';
import { Steps, STEPS } from './steps.js';
import { AccessTokens } from './upstreams/access-tokens.js';
import { OscUpstream } from './upstreams/osc/osc-upstream.js';
import { WorkspaceHosts } from './upstreams/osc/workspace-hosts.js';

const FORWARD_PROXY = [CertificateAuthority, ForwardEntrance, ForwardListener, ProviderHosts, UnreadHosts];

@Module({
  imports: [ActivityModule, ApprovalsModule, CallersModule, EventsModule, GrantsModule, TokensModule],
  controllers: [BrowserController, ForwardController, PathController],
  providers: [
    ...STEPS,
    ...FORWARD_PROXY,
    Steps,
    AccessTokens,
    CallsInFlight,
    OscUpstream,
    OwnCalls,
    WorkspaceHosts,
    Allowances,
    InstanceCaps,
    ReservationsRepository,
    WorkspaceUsage,
  ],
  exports: [OwnCalls],
})
export class ProxyModule {}
