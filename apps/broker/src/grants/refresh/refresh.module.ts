import { Module } from '@nestjs/common';
import { ConnectionsModule } from '../connections/connections.module.js';
import { ProvidersModule } from '../providers/providers.module.js';
import { DatabaseContact } from './database-contact.js';
import { ManualRefresh } from './manual-refresh.js';
import { OnDemand } from './on-demand.js';
import { Refresher } from './refresher.js';
import { Scheduler } from './scheduler.js';
import { RefreshCounter } from './refresh-counter.js';

@Module({
  imports: [ConnectionsModule, ProvidersModule],
  providers: [DatabaseContact, ManualRefresh, OnDemand, Refresher, Scheduler, RefreshCounter],
  exports: [ManualRefresh, OnDemand],
})
export class RefreshModule {}
