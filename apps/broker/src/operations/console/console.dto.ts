import { EVENT_TYPES, type EventType } from '../../events/event.js';
import { STATUSES } from '../../grants/connections/connection.js';
import { AppFilterField } from '../../server/apps/known-apps.js';
import { IDENTIFIER, oneOf, plainText, TextField, UUID } from '../../server/http/fields.js';
import { FormInput } from '../../server/http/input.pipe.js';

const CONNECTION_VIEWS = [...STATUSES, 'failing'] as const;
/** In hours, which is also the minutes that each of the chart's 60 bars covers. */
export const RANGES = { '1h': 1, '6h': 6, '24h': 24 } as const;

export class Login extends FormInput {
  @TextField(plainText(1024), { optional: true }) key?: string;
}

export class OverviewQuery extends FormInput {
  @TextField(oneOf(Object.keys(RANGES)), { optional: true }) range?: keyof typeof RANGES;
}

class AppQuery extends FormInput {
  @AppFilterField() app?: string;
}

export class CursorQuery extends AppQuery {
  @TextField(plainText(4096), { optional: true }) cursor?: string;
}

export class KeysQuery extends CursorQuery {
  @TextField(plainText(4096), { optional: true }) callersCursor?: string;
}

export class ConnectionSearch extends CursorQuery {
  @TextField(IDENTIFIER, { optional: true }) search?: string;
  @TextField(oneOf(CONNECTION_VIEWS), { optional: true }) status?: (typeof CONNECTION_VIEWS)[number];
}

export class OneConnection extends CursorQuery {
  @TextField(IDENTIFIER) userId!: string;
  @TextField(IDENTIFIER) provider!: string;
  @TextField(IDENTIFIER, { optional: true }) workspace?: string;
}

export class UserSearch extends AppQuery {
  @TextField(IDENTIFIER, { optional: true }) userId?: string;
}

export class AuditSearch extends CursorQuery {
  @TextField(IDENTIFIER, { optional: true }) userId?: string;
  @TextField(IDENTIFIER, { optional: true }) apiKey?: string;
  @TextField(oneOf(EVENT_TYPES), { optional: true }) type?: EventType;
}

export class WebhookQuery extends CursorQuery {
  @TextField(UUID, { optional: true }) id?: string;
}

export class ById extends FormInput {
  @TextField(UUID) id!: string;
}
