import { ApiProperty } from '@nestjs/swagger';
import {
  IDENTIFIER,
  IntegerField,
  ListField,
  oneOf,
  plainText,
  TextField,
} from '../../server/http/fields.js';
import { FieldPerLimit, LimitField, ShownLimitField } from '../permissions/limit-fields.js';
import { type Scope, USER_KEY_LIMITS } from '../permissions/permissions.js';
import { UserParams } from '../user.dto.js';

export const USER_KEY_SCOPES = [
  'proxy',
  'proxy:secrets',
  'proxy:apps',
  'mcp',
  'tokens:read',
  'service-tokens:read',
  'connections:read',
  'activity:read',
] as const satisfies Scope[];

export const DEFAULT_SECONDS = 900;
/** Deleted connections are remembered for longer than this, under the shortest AUDIT_RETENTION_DAYS too. */
export const MAX_SECONDS = 86_400;

const INHERITED = "Within the minter's, which it has if this is left out.";

@FieldPerLimit(({ input }) => LimitField(input, INHERITED), USER_KEY_LIMITS)
export class NewUserKey {
  @TextField(plainText(100), { optional: true, description: 'Names the job. The user sees it.' })
  name?: string;

  @ListField(oneOf(USER_KEY_SCOPES)) scopes!: Scope[];

  @IntegerField(1, MAX_SECONDS, {
    optional: true,
    description: `Seconds: ${DEFAULT_SECONDS} unless given, and never past the minter's own end.`,
  })
  expiresIn?: number;

  @TextField(IDENTIFIER, {
    optional: true,
    description: 'The only workspace that it may use, and its default.',
  })
  workspace?: string;
}

export class UserKey {
  @ApiProperty() id!: string;
  @ApiProperty({ description: 'Shown this once.' }) key!: string;
  @ApiProperty() expiresAt!: Date;
}

@FieldPerLimit(ShownLimitField, USER_KEY_LIMITS)
export class LiveUserKey {
  @ApiProperty() id!: string;
  @ApiProperty({ type: String, nullable: true }) name!: string | null;
  @ApiProperty({ description: "Its minter's name." }) service!: string;
  @ApiProperty({ enum: USER_KEY_SCOPES, isArray: true }) scopes!: readonly string[];
  @ApiProperty({ type: String, nullable: true }) workspace!: string | null;
  @ApiProperty() createdAt!: Date;
  @ApiProperty() expiresAt!: Date;
}

export class UserKeyParams extends UserParams {
  @TextField(IDENTIFIER) id!: string;
}
