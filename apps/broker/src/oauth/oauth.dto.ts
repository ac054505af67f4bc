import { ApiProperty } from '@nestjs/swagger';
import type { Params } from '#providers';
import { ParamsField } from '../grants/providers/accounts.js';
import { Connection } from '../grants/connections/connection.js';
import { IDENTIFIER, ListField, OAUTH_SCOPE, plainText, TextField } from '../server/http/fields.js';
import { LenientInput } from '../server/http/input.pipe.js';

const NONCE = { pattern: /^[^\p{Cc}\p{Cs}]{16,256}$/u, expected: 'text of 16 to 256 characters' };
const ANY_TEXT = { pattern: /^.{0,8192}$/s, expected: 'text of at most 8192 characters, given once' };
const RETURN_URL =
  "On the broker, on one of ALLOWED_RETURN_ORIGINS, or on one of its application's returnOrigins.";

export function ScopesField(): PropertyDecorator {
  const description = "Instead of the provider's configured ones.";
  return ListField(OAUTH_SCOPE, { optional: true, mayBeEmpty: true, description });
}

export class SignInQuery extends LenientInput {
  @TextField(ANY_TEXT, { optional: true, description: RETURN_URL }) return_to?: string;

  @TextField(NONCE, {
    optional: true,
    description: 'Makes the return URL carry a ticket, redeemed with this.',
  })
  nonce?: string;
}

export class SignOutQuery extends LenientInput {
  @TextField(ANY_TEXT, { optional: true, description: RETURN_URL }) return_to?: string;
  @TextField(ANY_TEXT, { optional: true, description: 'From a sign-out link.' }) proof?: string;
}

export class PublicAddressQuery {
  @TextField(plainText(2048), { optional: true, description: 'Refused unless a sign-in can return there.' })
  returnTo?: string;
}

export class PublicAddress {
  @ApiProperty() publicUrl!: string;
}

export class NewSignOutLink {
  @TextField(IDENTIFIER, { optional: true, description: 'Whose session ends. Anyone else is asked first.' })
  userId?: string;

  @TextField(plainText(2048), { optional: true, description: RETURN_URL }) returnTo?: string;
}

export class LinkParams {
  @TextField(IDENTIFIER) linkId!: string;
}

export class CallbackParams {
  @TextField(IDENTIFIER, { optional: true }) provider?: string;
}

export class CallbackInput extends LenientInput {
  @TextField(ANY_TEXT, { optional: true }) error?: string;
  @TextField(ANY_TEXT, { optional: true }) error_description?: string;
  @TextField(ANY_TEXT, { optional: true }) state?: string;
  @TextField(ANY_TEXT, { optional: true }) code?: string;
  @TextField(ANY_TEXT, { optional: true }) iss?: string;
}

export class NewLink {
  @TextField(IDENTIFIER) userId!: string;
  @TextField(IDENTIFIER, { optional: true, description: '`osc` unless given.' }) provider?: string;

  @TextField(plainText(2048), {
    optional: true,
    description: `${RETURN_URL} Without it, a page shows the ticket.`,
  })
  returnTo?: string;

  @ScopesField() scopes?: string[];
  @ParamsField() params?: Params;

  @TextField(NONCE, {
    optional: true,
    description:
      "A random value from a cookie in the user's browser. The link is then void if a second browser opens it, and its ticket is redeemed with this.",
  })
  nonce?: string;
}

export class Link {
  @ApiProperty() url!: string;
  @ApiProperty() expiresAt!: Date;
}

export class Redemption {
  @TextField(IDENTIFIER) ticket!: string;
  @TextField(IDENTIFIER, { optional: true, description: 'After a sign-in, or a link that has one.' })
  nonce?: string;

  @ListField(IDENTIFIER, {
    optional: true,
    description: 'Instead of `nonce`, when the browser holds several.',
  })
  nonces?: string[];

  @TextField(IDENTIFIER, { optional: true, description: 'After a link: who is logged in, in that browser.' })
  userId?: string;
}

export class SessionView {
  @ApiProperty() userId!: string;
  @ApiProperty({ type: String, nullable: true }) workspace!: string | null;
  @ApiProperty({ type: [Connection] }) connections!: Connection[];
}
