import { ApiProperty } from '@nestjs/swagger';
import { ListField, oneOf, plainText, TextField, TimeField } from '../../server/http/fields.js';
import { FieldPerLimit, LimitField, ShownLimitField } from '../permissions/limit-fields.js';
import type { Scope } from '../permissions/permissions.js';
import { SCOPES } from '../permissions/schema.js';

const KEY_NAME = {
  pattern: new RegExp(`^(?=.*\\S)${plainText(100).pattern.source}`, 'u'),
  expected: `${plainText(100).expected}, and not blank`,
};

@FieldPerLimit(({ input, description }) => LimitField(input, description))
export class NewApiKey {
  @TextField(KEY_NAME, { description: 'Names the service. Users see it. Two keys may share a name.' })
  name!: string;

  @ListField(oneOf(SCOPES)) scopes!: Scope[];

  @TimeField({ optional: true, description: "At the latest its maker's, which it has if this is left out." })
  expiresAt?: Date;
}

/** What the lists of API keys and of the callers file's entries share. */
@FieldPerLimit(ShownLimitField)
export class CallerView {
  @ApiProperty() id!: string;
  @ApiProperty() name!: string;
  @ApiProperty({ enum: SCOPES, isArray: true }) scopes!: string[];

  @ApiProperty({
    type: Date,
    nullable: true,
    description: 'To the minute. The user keys that it minted count.',
  })
  lastUsedAt!: Date | null;
}

export class ApiKey extends CallerView {
  @ApiProperty({ type: Date, nullable: true }) expiresAt!: Date | null;
  @ApiProperty() createdAt!: Date;
}

export class CreatedApiKey extends ApiKey {
  @ApiProperty({ description: 'Shown this once.' }) key!: string;
}
