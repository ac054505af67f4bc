import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { Rows } from '#database';
import { AppPageQuery } from '../../server/apps/known-apps.js';
import { BY_ID, type Page, type PageQuery, paginate, SEQUENCE_NUMBER } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import type { Actor } from '../event.js';
import { isLinkLocal } from './addresses.js';
import type { CreatedWebhook, Delivery, NewWebhook, Webhook } from './webhooks.dto.js';
import { WebhooksRepository } from './webhooks.repository.js';

function toWebhook({ id, url, app, events, createdAt }: Rows.Webhook): Webhook {
  return { id, url, app, events: events.length > 0 ? events : null, createdAt };
}

function toDelivery(row: Rows.WebhookDelivery): Delivery {
  const { id, type, status, attempts, lastResult, lastAttemptAt, nextAttemptAt, createdAt } = row;
  return { id, type, status, attempts, lastResult, lastAttemptAt, nextAttemptAt, createdAt };
}

function receiverUrl(text: string): string {
  const url = URL.parse(text);
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new Problem(
      'invalid_request',
      'url must be an http:// or https:// URL without a user name or password.',
    );
  }
  if (isLinkLocal(url.hostname))
    throw new Problem('invalid_request', 'url must not be a link-local address.');
  return url.href;
}

const unknownWebhook = (): Problem => new Problem('not_found', 'No webhook has this id.');

@Injectable()
export class WebhooksService {
  constructor(private readonly repository: WebhooksRepository) {}

  async create(asked: NewWebhook, actor: Actor): Promise<CreatedWebhook> {
    const secret = `whsec_${randomBytes(32).toString('base64')}`;
    return {
      ...toWebhook(await this.repository.create(receiverUrl(asked.url), asked, secret, actor)),
      secret,
    };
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
    if ((await this.repository.count(id)) === 0) throw unknownWebhook();
    return toDelivery(await this.repository.enqueueTest(id));
  }

  async deliveries(id: string, query: PageQuery): Promise<Page<Delivery>> {
    if ((await this.repository.count(id)) === 0) throw unknownWebhook();
    return paginate(
      query,
      { keyOf: ({ position }) => [String(position)], shape: [SEQUENCE_NUMBER] },
      (take, after) => this.repository.deliveries(id, take, after?.[0]),
      toDelivery,
    );
  }
}
