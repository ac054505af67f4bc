import { ApiProperty } from '@nestjs/swagger';
import { WorkspaceInput } from '../grants/connections/connections.dto.js';
import { IDENTIFIER, IntegerField, TextField } from '../server/http/fields.js';

class ConnectionInput extends WorkspaceInput {
  @TextField(IDENTIFIER, { optional: true, description: '`osc` unless given.' }) provider?: string;
}

export class TokenQuery extends ConnectionInput {
  @IntegerField(0, 1e9, { optional: true, description: 'Seconds that the token must still live.' })
  minValidity?: number;
}

export class RejectedToken extends ConnectionInput {
  @TextField(IDENTIFIER, { description: 'The `tokenId` of the token that the provider rejected.' })
  rejectedTokenId!: string;
}

export class ProviderParams {
  @TextField(IDENTIFIER) provider!: string;
}

export class ScopesQuery {
  @TextField(
    { pattern: /^[\x20-\x7e]{0,2048}$/, expected: 'scopes, separated by spaces or commas' },
    { optional: true },
  )
  scopes?: string;
}

export class RejectedApplicationToken extends ScopesQuery {
  @TextField(IDENTIFIER, { description: 'The `tokenId` of the token that the provider rejected.' })
  rejectedTokenId!: string;
}

export class Token {
  @ApiProperty() accessToken!: string;
  @ApiProperty({ enum: ['Bearer'] }) tokenType!: 'Bearer';
  @ApiProperty({ description: 'Names the token without revealing it.' }) tokenId!: string;
  @ApiProperty({ type: Date, nullable: true, description: 'Null: never.' }) expiresAt!: string | null;
  @ApiProperty({ type: 'integer', nullable: true, description: 'Seconds.' }) expiresIn!: number | null;
  @ApiProperty({ type: String, nullable: true, description: "Null for the application's own." }) userId!:
    string | null;
  @ApiProperty() provider!: string;
  @ApiProperty({ type: String, nullable: true }) workspace!: string | null;
  @ApiProperty({ type: [String] }) scopes!: string[];
  @ApiProperty({
    type: [String],
    required: false,
    description: "Where a user's token may be sent. Not for OSC.",
  })
  apiOrigins?: string[];

  @ApiProperty({
    required: false,
    description: 'The header that carries the bare token, in place of `Authorization`.',
  })
  tokenHeader?: string;
}
