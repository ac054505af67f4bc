import { ApiProperty } from '@nestjs/swagger';
import { AppFilterField, ShownAppField } from '../../server/apps/known-apps.js';
import { IDENTIFIER, oneOf, TextField, TimeField } from '../../server/http/fields.js';
import { PageQuery } from '../../server/http/paging.js';

export class UserActivityQuery extends PageQuery {
  @TextField(IDENTIFIER, { optional: true }) provider?: string;
  @TextField(IDENTIFIER, { optional: true }) workspace?: string;
  @TextField(IDENTIFIER, { optional: true, description: "A service's name." }) service?: string;
  @TimeField({ optional: true }) since?: Date;
  @TimeField({ optional: true, description: 'Only what came before this time.' }) until?: Date;

  @TextField(oneOf(['true', 'false']), {
    optional: true,
    description: '`true`: only the writes that were let through. `false`: only reads and refusals.',
  })
  changes?: 'true' | 'false';
}

export class OwnActivityQuery extends UserActivityQuery {
  @TextField(oneOf(['true']), {
    optional: true,
    description: "Only the refusals of the caller's own service.",
  })
  ownRefusals?: 'true';
}

export class ActivityQuery extends UserActivityQuery {
  @AppFilterField() app?: string;
  @TextField(IDENTIFIER, { optional: true }) userId?: string;
  @TextField(IDENTIFIER, { optional: true, description: "An API key's id or name." }) apiKey?: string;
}

const OPTIONAL_TEXT = { type: String, nullable: true };

export class ActivityJob {
  @ApiProperty() id!: string;
  @ApiProperty(OPTIONAL_TEXT) name!: string | null;
}

export class Activity {
  @ApiProperty() id!: string;
  @ApiProperty() at!: Date;
  @ApiProperty(OPTIONAL_TEXT) userId!: string | null;
  @ApiProperty(OPTIONAL_TEXT) provider!: string | null;
  @ApiProperty(OPTIONAL_TEXT) workspace!: string | null;
  @ApiProperty() service!: string;
  @ApiProperty({ type: ActivityJob, nullable: true }) job!: ActivityJob | null;
  @ApiProperty(OPTIONAL_TEXT) method!: string | null;
  @ApiProperty(OPTIONAL_TEXT) host!: string | null;
  @ApiProperty(OPTIONAL_TEXT) path!: string | null;
  @ApiProperty(OPTIONAL_TEXT) operation!: string | null;
  @ApiProperty(OPTIONAL_TEXT) serviceId!: string | null;
  @ApiProperty(OPTIONAL_TEXT) instance!: string | null;
  @ApiProperty(OPTIONAL_TEXT) tool!: string | null;
  @ApiProperty({ type: 'integer', nullable: true, description: "Upstream's." }) status!: number | null;
  @ApiProperty({ ...OPTIONAL_TEXT, description: "The broker's error code." }) error!: string | null;
  @ApiProperty({ ...OPTIONAL_TEXT, description: 'Who approved or denied it.' }) decidedBy!: string | null;
  @ApiProperty() summary!: string;
  @ApiProperty({ type: 'integer', description: 'How many calls the row stands for.' }) count!: number;
}

/** As an operator sees it. */
export class AdminActivity extends Activity {
  @ShownAppField() app!: string | null;
  @ApiProperty() apiKeyId!: string;
}
