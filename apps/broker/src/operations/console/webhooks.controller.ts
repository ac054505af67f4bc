import { randomUUID } from 'node:crypto';
import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { WEBHOOK_EVENTS } from '../../events/event.js';
import { NewWebhook } from '../../events/webhooks/webhooks.dto.js';
import { webhookSecret, WebhooksService } from '../../events/webhooks/webhooks.service.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { ListField, TextField } from '../../server/http/fields.js';
import { FormInput, validated } from '../../server/http/input.pipe.js';
import { Problem } from '../../server/http/problem.js';
import { ConsolePages, PAGE_SIZE, type Place } from './console-pages.js';
import { ById, CursorQuery, WebhookQuery } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';
import { AS_TYPED, refusalIn, SecretForms, unless } from './forms.js';

class WebhookForm extends FormInput {
  @TextField(AS_TYPED, { optional: true }) url?: string;
  @TextField(AS_TYPED, { optional: true }) app?: string;
  @ListField(AS_TYPED, { optional: true, fromForm: true }) events?: string[];
}

const LABELS = { url: 'The address', app: 'The application', events: 'Events' };

/** Without its query, which is often a password. */
const receiverOf = ({ url }: { url: string }): string => url.replace(/\?.*/, '');
const pageOf = (id: string): Place => ['/webhook', { id }];

@Controller('console')
export class ConsoleWebhooksController {
  constructor(
    private readonly webhooks: WebhooksService,
    private readonly forms: SecretForms,
    private readonly pages: ConsolePages,
  ) {}

  @Get('webhooks')
  @ConsoleRoute()
  async list(@Query() { app, cursor }: CursorQuery, @Res() reply: FastifyReply): Promise<void> {
    const { items, nextCursor } = await this.webhooks.list({ app, cursor, limit: PAGE_SIZE });
    const page = { items: await this.webhooks.withBacklogs(items), nextCursor };
    this.pages.send(reply, 'webhooks', { page, receiverOf });
  }

  @Get('webhook')
  @ConsoleRoute()
  async show(@Query() { id, status, cursor }: WebhookQuery, @Res() reply: FastifyReply): Promise<void> {
    const [webhook] = await this.webhooks.withBacklogs([await this.webhooks.get(id)]);
    const page = await this.webhooks.deliveries(id, { status, cursor, limit: PAGE_SIZE });
    this.pages.send(reply, 'webhook', { webhook, status, page, receiverOf });
  }

  @Get('webhooks/new')
  @ConsoleRoute()
  showForm(@Query() { app }: CursorQuery, @Res() reply: FastifyReply): void {
    this.sendForm(reply, { app });
  }

  @Post('webhooks')
  @ConsoleRoute()
  async create(@Body() form: WebhookForm, @Res() reply: FastifyReply): Promise<void> {
    try {
      const asked = validated(NewWebhook, { ...form, url: form.url?.trim() });
      const { made, secret } = await this.forms.makeOnce(reply.request, {
        create: (id, bytes) =>
          this.webhooks.create(asked, CONSOLE_ACTOR, { id, secret: webhookSecret(bytes) }),
        get: (id) => this.webhooks.get(id),
      });
      const next = pageOf(made.id);
      if (!secret)
        return this.pages.redirect(
          reply,
          next,
          'That form added this webhook earlier, and adds no second one. If you did not copy its secret, delete it and add another.',
        );
      const what = `the secret that signs deliveries to ${receiverOf(made)}`;
      const heading = { title: 'New webhook', section: 'Webhooks' };
      this.pages.send(reply, 'secret', { ...heading, what, secret: webhookSecret(secret), next });
    } catch (error) {
      const refusal = refusalIn(error, LABELS);
      this.sendForm(reply.status(400), form, refusal);
    }
  }

  @Post('webhooks/test')
  @ConsoleRoute()
  async sendTest(@Body() { id }: ById, @Res() reply: FastifyReply): Promise<void> {
    await this.webhooks.sendTest(id);
    this.pages.redirect(reply, pageOf(id), 'A test is on its way. Reload to see how it went.');
  }

  @Post('webhooks/resend')
  @ConsoleRoute()
  async resend(@Body() { id, deliveryId }: WebhookQuery, @Res() reply: FastifyReply): Promise<void> {
    let notice = `${deliveryId ? 'The delivery is' : 'The failed deliveries are'} queued again. Reload to see how it went.`;
    try {
      await (deliveryId
        ? this.webhooks.resend({ id, deliveryId }, CONSOLE_ACTOR)
        : this.webhooks.resendFailed(id, CONSOLE_ACTOR));
    } catch (error) {
      if (!(error instanceof Problem && error.code === 'not_resendable')) throw error;
      notice = error.message;
    }
    this.pages.redirect(reply, pageOf(id), notice);
  }

  @Get('webhooks/delete')
  @ConsoleRoute()
  async askToDelete(@Query() { id }: ById, @Res() reply: FastifyReply): Promise<void> {
    const receiver = receiverOf(await this.webhooks.get(id));
    this.pages.confirm(reply, {
      title: 'Delete this webhook?',
      section: 'Webhooks',
      effects: [
        `Nothing more is sent to ${receiver}.`,
        'Its secret and its deliveries are deleted, also those that have not gone out.',
      ],
      button: 'Delete the webhook',
      fields: { id, receiver },
      cancel: pageOf(id),
    });
  }

  @Post('webhooks/delete')
  @ConsoleRoute()
  async delete(@Body() { id, receiver = id }: WebhookQuery, @Res() reply: FastifyReply): Promise<void> {
    await unless('not_found', this.webhooks.delete(id, CONSOLE_ACTOR));
    this.pages.redirect(reply, ['/webhooks'], `Deleted the webhook to ${receiver}.`);
  }

  private sendForm(reply: FastifyReply, form: WebhookForm, refusal?: string): void {
    this.pages.send(reply, 'webhook-form', { events: WEBHOOK_EVENTS, form, refusal, nonce: randomUUID() });
  }
}
