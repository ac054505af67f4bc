import { ApiProperty } from '@nestjs/swagger';
import { IDENTIFIER, IntegerField, ListField, oneOf, TextField } from '../../server/http/fields.js';
import { FieldPerLimit, LimitField } from '../permissions/limit-fields.js';
import { ACCESS_LIMITS, type Scope } from '../permissions/permissions.js';

export const USER_KEY_SCOPES = [
  'proxy',
  'proxy:secrets',
  'proxy:apps',
  'tokens:read',
  'service-tokens:read',
  'connections:read',
] as const satisfies Scope[];

export const DEFAULT_SECONDS = 900;
/** Deleted connections are remembered for longer than this, under the shortest AUDIT_RETENTION_DAYS too. */
export const MAX_SECONDS = 86_400;

const INHERITED = "Within the minter's, which it has if this is left out.";

@FieldPerLimit(
  ({ input }) => LimitField(input, INHERITED),
  ACCESS_LIMITS.filter(({ name }) => name !== 'app'),
)
export class NewUserKey {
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
  @ApiProperty({ description: 'Shown this once.' }) key!: string;
  @ApiProperty() expiresAt!: Date;
}
