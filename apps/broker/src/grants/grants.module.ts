import { Module } from '@nestjs/common';
import { Settings } from '#config';
import { Http } from '#providers';
import { EventsModule } from '../events/events.module.js';
import { ConnectionStates } from './connections/connection-states.js';
import { ConnectionsController } from './connections/connections.controller.js';
import { ConnectionsService } from './connections/connections.service.js';
import { HeldWrites } from './connections/held-writes.js';
import { IdleConnections } from './connections/idle-connections.js';
import { ConnectionsRepository } from './connections/rules/connections.repository.js';
import { EndingsRepository } from './connections/rules/endings.repository.js';
import { LeasesRepository } from './connections/rules/leases.repository.js';
import { OwnersRepository } from './connections/rules/owners.repository.js';
import { RefreshResultsRepository } from './connections/rules/refresh-results.repository.js';
import { RemovalsRepository } from './connections/rules/removals.repository.js';
import { TokenReader } from './connections/token-reader.js';
import { TokenSealer } from './connections/token-sealer.js';
import { ClientDocumentsController } from './providers/client-documents.controller.js';
import { ClientsRepository } from './providers/clients.repository.js';
import { ClientsService } from './providers/clients.service.js';
import { DynamicClients } from './providers/dynamic-clients.js';
import { StoredIssuerPins } from './providers/issuer-pins.js';
import { LostClients } from './providers/lost-clients.js';
import { ProviderRegistry } from './providers/provider-registry.js';
import { ProvidersController } from './providers/providers.controller.js';
import { DatabaseContact } from './refresh/database-contact.js';
import { ManualRefresh } from './refresh/manual-refresh.js';
import { OnDemand } from './refresh/on-demand.js';
import { RefreshCounter } from './refresh/refresh-counter.js';
import { Refresher } from './refresh/refresher.js';
import { Scheduler } from './refresh/scheduler.js';
import { RevocationsRepository } from './revocation/revocations.repository.js';
import { Revoker } from './revocation/revoker.js';

const shared = [
  { provide: Http, inject: [Settings], useFactory: (settings: Settings) => new Http(settings) },
  ClientsService,
  ConnectionsRepository,
  ConnectionsService,
  ConnectionStates,
  EndingsRepository,
  HeldWrites,
  IdleConnections,
  LeasesRepository,
  LostClients,
  ManualRefresh,
  OnDemand,
  OwnersRepository,
  ProviderRegistry,
  RevocationsRepository,
  Revoker,
  TokenReader,
  TokenSealer,
];

@Module({
  imports: [EventsModule],
  controllers: [ClientDocumentsController, ProvidersController, ConnectionsController],
  providers: [
    ...shared,
    ClientsRepository,
    DatabaseContact,
    DynamicClients,
    RefreshCounter,
    Refresher,
    RefreshResultsRepository,
    RemovalsRepository,
    Scheduler,
    StoredIssuerPins,
  ],
  exports: shared,
})
export class GrantsModule {}
