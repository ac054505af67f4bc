import { IDENTIFIER, TextField } from '../server/http/fields.js';
import { ScopesQuery } from './tokens.dto.js';

export class RejectedApplicationToken extends ScopesQuery {
  @TextField(IDENTIFIER, { description: 'The `tokenId` of the token that the provider rejected.' })
  rejectedTokenId!: string;
}
