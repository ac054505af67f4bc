import { ApiProperty } from '@nestjs/swagger';
import { ShownAppField } from '../../server/apps/known-apps.js';
import { APP_NAME } from '../../server/apps/user-id.js';
import { ListField, oneOf, plainText, TextField, UUID } from '../../server/http/fields.js';
import { IdParams, PageQuery } from '../../server/http/paging.js';
import { WEBHOOK_EVENTS } from '../event.js';

export class NewWebhook {
  @TextField(plainText(2048), {
    description: 'HTTP or HTTPS. Private addresses are allowed, link-local ones not.',
  })
  url!: string;

  @ListField(oneOf(WEBHOOK_EVENTS), {
    optional: true,
    description: 'Every `connection.*` event, unless given.',
  })
  events?: string[];
  @TextField(APP_NAME, {
    optional: true,
    description: "It gets only this application's events; the default one's unless given.",
  })
  app?: string;
}

export class Webhook {
  @ApiProperty() id!: string;
  @ApiProperty() url!: string;
  @ShownAppField() app!: string | null;
  @ApiProperty({
    enum: WEBHOOK_EVENTS,
    isArray: true,
    nullable: true,
    description: 'Null: every `connection.*` event.',
  })
  events!: string[] | null;
  @ApiProperty() createdAt!: Date;
}

export class CreatedWebhook extends Webhook {
  @ApiProperty({ description: 'Shown this once.' }) secret!: string;
}

export const DELIVERY_STATUSES = ['pending', 'delivered', 'failed'] as const;

export class DeliveryQuery extends PageQuery {
  @TextField(oneOf(DELIVERY_STATUSES), { optional: true }) status?: string;
}

export class DeliveryParams extends IdParams {
  @TextField(UUID) deliveryId!: string;
}

export class Resent {
  @ApiProperty({ type: 'integer', description: 'How many were queued: at most 10,000 a call.' })
  count!: number;
}

export class Delivery {
  @ApiProperty({ description: 'The `webhook-id` header.' }) id!: string;
  @ApiProperty({ enum: [...WEBHOOK_EVENTS, 'webhook.test'] }) type!: string;
  @ApiProperty({ enum: DELIVERY_STATUSES }) status!: string;
  @ApiProperty({ type: 'integer' }) attempts!: number;
  @ApiProperty({ type: String, nullable: true, example: 'HTTP 500' }) lastResult!: string | null;
  @ApiProperty({ type: Date, nullable: true }) lastAttemptAt!: Date | null;
  @ApiProperty({ type: Date, nullable: true }) nextAttemptAt!: Date | null;
  @ApiProperty({ description: 'False once it is delivered, or if it failed and its data is gone.' })
  resendable!: boolean;
  @ApiProperty() createdAt!: Date;
}
