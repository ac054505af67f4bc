import { Module } from '@nestjs/common';
import { EventsModule } from '../events/events.module.js';
import { GrantsModule } from '../grants/grants.module.js';
import { ApplicationTokensController } from './application-tokens.controller.js';
import { ApplicationTokensRepository } from './application-tokens.repository.js';
import { ApplicationTokensService } from './application-tokens.service.js';
import { OscController } from './osc/osc.controller.js';
import { Platform } from './osc/platform.js';
import { ServiceTokensService } from './osc/service-tokens.service.js';
import { TokensController } from './tokens.controller.js';
import { TokensService } from './tokens.service.js';

const shared = [Platform, ServiceTokensService, TokensService];

@Module({
  imports: [EventsModule, GrantsModule],
  controllers: [OscController, ApplicationTokensController, TokensController],
  providers: [...shared, ApplicationTokensRepository, ApplicationTokensService],
  exports: shared,
})
export class TokensModule {}
