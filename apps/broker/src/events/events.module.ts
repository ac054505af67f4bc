import { Module } from '@nestjs/common';
import { AccessLog } from './audit/access-log.js';
import { AuditRepository } from './audit/audit.repository.js';
import { AuditService } from './audit/audit.service.js';
import { DeferredEventsRepository } from './audit/deferred-events.repository.js';
import { DeliveriesRepository } from './audit/deliveries/deliveries.repository.js';
import { EventLog } from './event-log.js';
import { Pseudonyms } from './audit/pseudonyms.js';
import { WebhookDispatcher } from './webhooks/dispatcher.js';
import { WebhooksRepository } from './webhooks/webhooks.repository.js';
import { WebhooksService } from './webhooks/webhooks.service.js';

const shared = [AccessLog, AuditService, EventLog, Pseudonyms, WebhooksService];

@Module({
  providers: [
    ...shared,
    AuditRepository,
    DeferredEventsRepository,
    DeliveriesRepository,
    WebhookDispatcher,
    WebhooksRepository,
  ],
  exports: shared,
})
export class EventsModule {}
