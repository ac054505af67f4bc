import { Module } from '@nestjs/common';
import { ConnectionsModule } from '../grants/connections/connections.module.js';
import { EventsModule } from '../events/events.module.js';
import { ProvidersModule } from '../grants/providers/providers.module.js';
import { RefreshModule } from '../grants/refresh/refresh.module.js';
import { ApplicationTokensController } from './application-tokens.controller.js';
import { ApplicationTokensRepository } from './application-tokens.repository.js';
import { ApplicationTokensService } from './application-tokens.service.js';
import { TokensController } from './tokens.controller.js';
import { TokensService } from './tokens.service.js';

@Module({
  imports: [ConnectionsModule, EventsModule, ProvidersModule, RefreshModule],
  controllers: [ApplicationTokensController, TokensController],
  providers: [ApplicationTokensRepository, ApplicationTokensService, TokensService],
  exports: [TokensService],
})
export class TokensModule {}
