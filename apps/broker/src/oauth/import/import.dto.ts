import type { Params } from '#providers';
import { WorkspaceInput } from '../../grants/connections/connections.dto.js';
import { ParamsField } from '../../grants/providers/accounts.js';
import { IDENTIFIER, MapField, plainText, TextField, TimeField } from '../../server/http/fields.js';

export class ImportedGrant extends WorkspaceInput {
  @TextField(plainText(16_384), {
    optional: true,
    description: 'Required, unless the provider takes an API key. From now on only the broker may use it.',
  })
  refreshToken?: string;

  @TextField(plainText(16_384), {
    optional: true,
    description: 'If it is still valid, the provider is not called. An API key goes here, by itself.',
  })
  accessToken?: string;

  @TimeField({ optional: true, description: "When accessToken expires. A JWT's own `exp` also serves." })
  expiresAt?: Date;

  @ParamsField() params?: Params;

  @MapField(IDENTIFIER, {
    optional: true,
    description: "The provider's `callbackFields`, as your application kept them.",
  })
  metadata?: Record<string, string>;
}
