import { Module } from '@nestjs/common';
import { ConnectionsModule } from '../connections/connections.module.js';
import { ProvidersModule } from '../providers/providers.module.js';
import { DatabaseContact } from './database-contact.js';
import { OnDemand } from './on-demand.js';
import { Refresher } from './refresher.js';
import { Scheduler } from './scheduler.js';

@Module({
  imports: [ConnectionsModule, ProvidersModule],
  providers: [DatabaseContact, OnDemand, Refresher, Scheduler],
  exports: [OnDemand],
})
export class RefreshModule {}
