import { Module } from '@nestjs/common';
import { CallersModule } from '../callers/callers.module.js';
import { EventsModule } from '../events/events.module.js';
import { ConnectionsModule } from '../grants/connections/connections.module.js';
import { ProvidersModule } from '../grants/providers/providers.module.js';
import { Cookies } from '../server/http/cookies.js';
import { OscModule } from '../tokens/osc/osc.module.js';
import { TokensModule } from '../tokens/tokens.module.js';
import { CallsInFlight } from './calls-in-flight.js';
import { BrowserController } from './entrances/browser.controller.js';
import { PathController } from './entrances/path.controller.js';
import { ProxyMeters } from './proxy-meters.js';
import { STEPS, Steps } from './steps.js';
import { AccessTokens } from './upstreams/access-tokens.js';
import { OscUpstream } from './upstreams/osc/osc-upstream.js';
import { WorkspaceHosts } from './upstreams/osc/workspace-hosts.js';

@Module({
  imports: [CallersModule, ConnectionsModule, EventsModule, OscModule, ProvidersModule, TokensModule],
  controllers: [BrowserController, PathController],
  providers: [
    ...STEPS,
    Steps,
    AccessTokens,
    CallsInFlight,
    Cookies,
    OscUpstream,
    ProxyMeters,
    WorkspaceHosts,
  ],
})
export class ProxyModule {}
