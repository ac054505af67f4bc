import { Module } from '@nestjs/common';
import { ProvidersModule } from '../providers/providers.module.js';
import { ConnectionsController } from './connections.controller.js';
import { ConnectionsRepository } from './connections.repository.js';
import { ConnectionsService } from './connections.service.js';
import { HeldWrites } from './held-writes.js';
import { ImportService } from './import.service.js';
import { LeasesRepository } from './leases.repository.js';
import { RefreshResultsRepository } from './refresh-results.repository.js';
import { TokenReader } from './token-reader.js';
import { TokenSealer } from './token-sealer.js';

const shared = [ConnectionsService, HeldWrites, LeasesRepository, RefreshResultsRepository, TokenReader];

@Module({
  imports: [ProvidersModule],
  controllers: [ConnectionsController],
  providers: [...shared, ConnectionsRepository, ImportService, TokenSealer],
  exports: shared,
})
export class ConnectionsModule {}
