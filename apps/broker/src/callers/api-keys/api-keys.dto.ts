import { ApiProperty } from '@nestjs/swagger';
import {
  IDENTIFIER,
  IntegerField,
  ListField,
  oneOf,
  plainText,
  TextField,
  TimeField,
} from '../../server/http/fields.js';
import { type Scope, SCOPES } from '../caller.js';
import { parseRule, RULE_FORMAT } from '../proxy-rules.js';

export const MAX_RATE_LIMIT = 1_000_000;

export const PROXY_RULE = {
  pattern: { test: (text: string): boolean => parseRule(text) !== undefined },
  expected: RULE_FORMAT,
};

export class NewApiKey {
  @TextField(plainText(100), { description: 'Names the service. Users see it. Two keys may share a name.' })
  name!: string;

  @ListField(oneOf(SCOPES)) scopes!: Scope[];

  @ListField(IDENTIFIER, { optional: true, description: 'Limits the key to these providers.' })
  providers?: string[];

  @ListField(IDENTIFIER, { optional: true, description: 'Limits the key to these OSC services.' })
  oscServices?: string[];

  @ListField(PROXY_RULE, {
    optional: true,
    description: `Limits its calls through the proxy. Each is ${RULE_FORMAT}.`,
  })
  proxyRules?: string[];

  @IntegerField(1, MAX_RATE_LIMIT, {
    optional: true,
    description:
      "Requests a second, on each replica. More get 429. At most its maker's, which it has if this is left out.",
  })
  rateLimit?: number;

  @TimeField({ optional: true, description: "At the latest its maker's, which it has if this is left out." })
  expiresAt?: Date;
}

/** What the lists of API keys and of the callers file's entries share. */
export class CallerView {
  @ApiProperty() id!: string;
  @ApiProperty() name!: string;
  @ApiProperty({ enum: SCOPES, isArray: true }) scopes!: string[];
  @ApiProperty({ type: [String], nullable: true }) providers!: string[] | null;
  @ApiProperty({ type: [String], nullable: true }) oscServices!: string[] | null;
  @ApiProperty({ type: [String], nullable: true }) proxyRules!: string[] | null;
  @ApiProperty({ type: 'integer', nullable: true }) rateLimit!: number | null;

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
