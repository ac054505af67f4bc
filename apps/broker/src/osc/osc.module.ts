import { Module } from '@nestjs/common';
import { ConnectionsModule } from '../connections/connections.module.js';
import { EventsModule } from '../events/events.module.js';
import { ProvidersModule } from '../providers/providers.module.js';
import { TokensModule } from '../tokens/tokens.module.js';
import { OscController } from './osc.controller.js';
import { Platform } from './platform.js';
import { ServiceTokensService } from './service-tokens.service.js';

@Module({
  imports: [ConnectionsModule, EventsModule, ProvidersModule, TokensModule],
  controllers: [OscController],
  providers: [Platform, ServiceTokensService],
})
export class OscModule {}
