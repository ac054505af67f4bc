import { DeliveryParams, DeliveryQuery } from '../events/webhooks/webhooks.dto.js';
import { WebhooksService } from '../events/webhooks/webhooks.service.js';
import { AppPageQuery } from '../server/apps/known-apps.js';
import { validated } from '../server/http/input.pipe.js';
import { IdParams } from '../server/http/paging.js';
import { tableOf, tableWithApps } from './callers/columns.js';
import { nextPageNote, type OutputOptions, print } from './output.js';
import { CLI_ACTOR, withServices } from './with-services.js';

export function listWebhooks({ json, ...paging }: OutputOptions): Promise<void> {
  const query = validated(AppPageQuery, paging);
  return withServices(async (app) => {
    const page = await app.get(WebhooksService).list(query);
    const rows = page.items.map(({ id, url, events }) => [id, url, events ?? 'all']);
    print({ json }, page, tableWithApps(['ID', 'URL', 'EVENTS'], rows, page.items), nextPageNote(page));
  });
}

export function listDeliveries(id: string, { json, ...filter }: OutputOptions): Promise<void> {
  validated(IdParams, { id });
  const query = validated(DeliveryQuery, filter);
  return withServices(async (app) => {
    const page = await app.get(WebhooksService).deliveries(id, query);
    const text = tableOf(page.items, [
      ['ID', (delivery) => delivery.id],
      ['CREATED', (delivery) => delivery.createdAt],
      ['EVENT', (delivery) => delivery.type],
      ['STATUS', (delivery) => delivery.status],
      ['ATTEMPTS', (delivery) => delivery.attempts],
      ['LAST RESULT', (delivery) => delivery.lastResult],
    ]);
    print({ json }, page, text, nextPageNote(page));
  });
}

export function resend(id: string, { json, delivery }: OutputOptions & { delivery?: string }): Promise<void> {
  validated(IdParams, { id });
  const one = delivery !== undefined && validated(DeliveryParams, { id, deliveryId: delivery });
  return withServices(async (app) => {
    const webhooks = app.get(WebhooksService);
    const result = await (one ? webhooks.resend(one, CLI_ACTOR) : webhooks.resendFailed(id, CLI_ACTOR));
    const count = 'count' in result ? result.count : 1;
    print({ json }, result, `Queued ${count} for a running broker to send.`);
  });
}
