import { EVENT_TYPES, type EventType } from '../../events/event.js';
import { DELIVERY_STATUSES } from '../../events/webhooks/webhooks.dto.js';
import { STATUSES } from '../../grants/connections/connection.js';
import { AppFilterField } from '../../server/apps/known-apps.js';
import { IDENTIFIER, oneOf, plainText, TextField, TimeField, UUID } from '../../server/http/fields.js';
import { FormInput, validated } from '../../server/http/input.pipe.js';
import { Problem } from '../../server/http/problem.js';
import { EXPORT_FORMATS, type ExportFormat } from './export.js';
import { AS_TYPED, inUtc } from './forms.js';

const OPTIONAL = { optional: true };
const CURSOR = plainText(4096);
const CONNECTION_VIEWS = [...STATUSES, 'failing'] as const;
/** In hours, which is also the minutes that each of a chart's 60 bars covers. */
export const RANGES = { '1h': 1, '6h': 6, '24h': 24 } as const;

export class Login extends FormInput {
  @TextField(plainText(1024), OPTIONAL) key?: string;
}

export class OverviewQuery extends FormInput {
  @TextField(oneOf(Object.keys(RANGES)), OPTIONAL) range?: keyof typeof RANGES;
}

export class CursorQuery extends FormInput {
  @AppFilterField() app?: string;
  @TextField(CURSOR, OPTIONAL) cursor?: string;
}

export class KeysQuery extends CursorQuery {
  @TextField(CURSOR, OPTIONAL) callersCursor?: string;
  @TextField(CURSOR, OPTIONAL) revokedCursor?: string;
}

export class ConnectionSearch extends CursorQuery {
  @TextField(IDENTIFIER, OPTIONAL) search?: string;
  @TextField(IDENTIFIER, OPTIONAL) provider?: string;
  @TextField(oneOf(CONNECTION_VIEWS), OPTIONAL) status?: (typeof CONNECTION_VIEWS)[number];
}

export class UserSearch extends CursorQuery {
  @TextField(IDENTIFIER, OPTIONAL) userId?: string;
}

export class OneUser extends CursorQuery {
  @TextField(IDENTIFIER) userId!: string;
  /** In a confirmation: a digest of the connections that its page showed. */
  @TextField(IDENTIFIER, OPTIONAL) shown?: string;
}

export class OneConnection extends OneUser {
  @TextField(IDENTIFIER) provider!: string;
  @TextField(IDENTIFIER, OPTIONAL) workspace?: string;
}

export class TicketForm extends OneConnection {
  @TextField(AS_TYPED) ticket!: string;
}

export class UsersService extends OneUser {
  @TextField(IDENTIFIER) service!: string;
}

export class UsersJob extends UsersService {
  @TextField(UUID) id!: string;
  @TextField(IDENTIFIER, OPTIONAL) name?: string;
}

class Period {
  @TimeField(OPTIONAL) since?: Date;
  @TimeField(OPTIONAL) until?: Date;
}

export class LogSearch extends UserSearch {
  @TextField(IDENTIFIER, OPTIONAL) apiKey?: string;
  @TextField(IDENTIFIER, OPTIONAL) since?: string;
  @TextField(IDENTIFIER, OPTIONAL) until?: string;
  @TextField(oneOf(EXPORT_FORMATS), OPTIONAL) format?: ExportFormat;
}

export function periodOf(query: LogSearch): Period {
  const { since, until } = validated(Period, { since: inUtc(query.since), until: inUtc(query.until) });
  if (since && until && since >= until)
    throw new Problem(
      'invalid_request',
      'The period ends before it begins. Go back, and swap the two times.',
    );
  return { since, until };
}

export class AuditSearch extends LogSearch {
  @TextField(oneOf(EVENT_TYPES), OPTIONAL) type?: EventType;
}

export class ActivitySearch extends LogSearch {
  @TextField(oneOf(['true', 'false']), OPTIONAL) changes?: 'true' | 'false';
}

export class KeyQuery extends LogSearch {
  /** An API key's, or an entry's of the callers file. */
  @TextField(IDENTIFIER) id!: string;
}

export class ById extends FormInput {
  @TextField(UUID) id!: string;
}

export class WebhookQuery extends ById {
  @TextField(oneOf(DELIVERY_STATUSES), OPTIONAL) status?: string;
  @TextField(CURSOR, OPTIONAL) cursor?: string;
  @TextField(UUID, OPTIONAL) deliveryId?: string;
  /** In a confirmation: what its page called the webhook. */
  @TextField(AS_TYPED, OPTIONAL) receiver?: string;
}
