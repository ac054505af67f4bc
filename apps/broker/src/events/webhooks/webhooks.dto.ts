import { ApiProperty } from '@nestjs/swagger';
import { ShownAppField } from '../../server/apps/known-apps.js';
import { APP_NAME } from '../../server/apps/user-id.js';
import { ListField, oneOf, plainText, TextField } from '../../server/http/fields.js';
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

export class Delivery {
  @ApiProperty({ description: 'The `webhook-id` header.' }) id!: string;
  @ApiProperty({ enum: [...WEBHOOK_EVENTS, 'webhook.test'] }) type!: string;
  @ApiProperty({ enum: ['pending', 'delivered', 'failed'] }) status!: string;
  @ApiProperty({ type: 'integer' }) attempts!: number;
  @ApiProperty({ type: String, nullable: true, example: 'HTTP 500' }) lastResult!: string | null;
  @ApiProperty({ type: Date, nullable: true }) lastAttemptAt!: Date | null;
  @ApiProperty({ type: Date, nullable: true }) nextAttemptAt!: Date | null;
  @ApiProperty() createdAt!: Date;
}
