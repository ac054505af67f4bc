import { ApiProperty } from '@nestjs/swagger';
import { AppPageQuery, ShownAppField } from '../../server/apps/known-apps.js';
import { IDENTIFIER, oneOf, TextField, TimeField } from '../../server/http/fields.js';
import { EVENT_TYPES, type EventType } from '../event.js';

export class AuditQuery extends AppPageQuery {
  @TextField(IDENTIFIER, { optional: true }) userId?: string;
  @TextField(IDENTIFIER, { optional: true, description: "An API key's id or name." }) apiKey?: string;
  @TextField(oneOf(EVENT_TYPES), { optional: true }) type?: EventType;
  @TimeField({ optional: true }) since?: Date;
  @TimeField({ optional: true, description: 'Only events before this time.' }) until?: Date;
}

const OPTIONAL_TEXT = { type: String, nullable: true };

export class AuditEvent {
  @ApiProperty() id!: string;
  @ApiProperty() at!: Date;
  @ApiProperty({ enum: EVENT_TYPES }) type!: EventType;
  @ShownAppField() app!: string | null;
  @ApiProperty(OPTIONAL_TEXT) userId!: string | null;
  @ApiProperty(OPTIONAL_TEXT) provider!: string | null;
  @ApiProperty(OPTIONAL_TEXT) workspace!: string | null;
  @ApiProperty(OPTIONAL_TEXT) apiKeyId!: string | null;
  @ApiProperty(OPTIONAL_TEXT) apiKeyName!: string | null;
  @ApiProperty(OPTIONAL_TEXT) tokenId!: string | null;
  @ApiProperty({ type: Object }) detail!: Record<string, unknown>;
}
