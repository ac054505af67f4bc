import { randomBytes, randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { Rows } from '#database';
import { plainWebUrl } from '#config';
import { AppPageQuery } from '../../server/apps/known-apps.js';
import { BY_ID, type Page, paginate, SEQUENCE_NUMBER } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import type { Actor } from '../event.js';
import { isLinkLocal } from './addresses.js';
import type {
  CreatedWebhook,
  Delivery,
  DeliveryParams,
  DeliveryQuery,
  NewWebhook,
  Resent,
  Webhook,
} from './webhooks.dto.js';
import { type DeliveryRow, WebhooksRepository } from './webhooks.repository.js';

function toWebhook({ id, url, app, events, createdAt }: Rows.Webhook): Webhook {
  return { id, url, app, events: events.length > 0 ? events : null, createdAt };
}

function toDelivery(row: DeliveryRow): Delivery {
  const { id, type, status, attempts, lastResult, lastAttemptAt, nextAttemptAt, createdAt } = row;
  const resendable = status === 'pending' || (status === 'failed' && Boolean(row.kept));
  return { id, type, status, attempts, lastResult, lastAttemptAt, nextAttemptAt, resendable, createdAt };
}

function receiverUrl(text: string): string {
  const url = plainWebUrl(text);
  if (!url) {
    throw new Problem(
      'invalid_request',
      'url must be an http:// or https:// URL without a user name or password.',
    );
  }
  if (isLinkLocal(url.hostname))
    throw new Problem('invalid_request', 'url must not be a link-local address.');
  return url.href;
}

export function webhookSecret(bytes: Buffer): string {
  return `whsec_${bytes.toString('base64')}`;
}

const unknownWebhook = (): Problem => new Problem('not_found', 'No webhook has this id.');

@Injectable()
export class WebhooksService {
  constructor(private readonly repository: WebhooksRepository) {}

  async create(
    asked: NewWebhook,
    actor: Actor,
    identity: { id: string; secret: string } = { id: randomUUID(), secret: webhookSecret(randomBytes(32)) },
  ): Promise<CreatedWebhook> {
    const row = await this.repository.create({ ...asked, url: receiverUrl(asked.url) }, identity, actor);
    return { ...toWebhook(row), secret: identity.secret };
  }

  async get(id: string): Promise<Webhook> {
    return toWebhook(await this.existing(id));
  }

  async withBacklogs(webhooks: Webhook[]): Promise<(Webhook & { pending?: number; failed?: number })[]> {
    const backlogs = await this.repository.backlogsOf(webhooks.map(({ id }) => id));
    return webhooks.map((webhook) => ({ ...webhook, ...backlogs.find(({ id }) => id === webhook.id) }));
  }

  list(query: AppPageQuery): Promise<Page<Webhook>> {
    return paginate(
      query,
      BY_ID,
      (take, after) => this.repository.list(query.app, take, after?.[0]),
      toWebhook,
    );
  }

  async delete(id: string, actor: Actor): Promise<void> {
    if (!(await this.repository.delete(id, actor))) throw unknownWebhook();
  }

  async sendTest(id: string): Promise<Delivery> {
    await this.existing(id);
    return toDelivery(await this.repository.enqueueTest(id));
  }

  async deliveries(id: string, query: DeliveryQuery): Promise<Page<Delivery>> {
    await this.existing(id);
    return paginate(
      query,
      { keyOf: ({ position }) => [String(position)], shape: [SEQUENCE_NUMBER] },
      (take, after) => this.repository.deliveries({ webhookId: id, status: query.status }, take, after?.[0]),
      toDelivery,
    );
  }

  async resend({ id, deliveryId }: DeliveryParams, actor: Actor): Promise<Delivery> {
    const requeued = (await this.repository.requeue(await this.existing(id), deliveryId, actor)) > 0;
    const find = async (): Promise<DeliveryRow> => {
      const [row] = await this.repository.deliveries({ webhookId: id, id: deliveryId }, 1);
      if (!row) throw new Problem('not_found', 'This webhook has no delivery with this id.');
      return row;
    };
    const row = await find();
    if (requeued) return toDelivery(row);
    if (row.status === 'delivered') throw new Problem('not_resendable', 'It has been delivered already.');
    if (row.status === 'failed' && !row.kept)
      throw new Problem(
        'not_resendable',
        'Its data is gone: its user was erased, or an earlier release gave it up.',
      );
    await this.repository.hasten(deliveryId);
    return toDelivery(await find());
  }

  async resendFailed(id: string, actor: Actor): Promise<Resent> {
    return { count: await this.repository.requeue(await this.existing(id), undefined, actor) };
  }

  private async existing(id: string): Promise<Rows.Webhook> {
    const row = await this.repository.find(id);
    if (!row) throw unknownWebhook();
    return row;
  }
}
