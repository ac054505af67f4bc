import { UserParams } from '../../callers/user.dto.js';
import { IDENTIFIER, oneOf, TextField } from '../../server/http/fields.js';
import { PageQuery } from '../../server/http/paging.js';
import { type Status, STATUSES } from './connection.js';

export class UserProviderParams extends UserParams {
  @TextField(IDENTIFIER) provider!: string;
}

export class WorkspaceInput {
  @TextField(IDENTIFIER, { optional: true, description: 'Needed when the user has connected several.' })
  workspace?: string;
}

export class ConnectionsQuery extends PageQuery {
  @TextField(oneOf(STATUSES), { optional: true }) status?: Status;
  @TextField(IDENTIFIER, { optional: true }) provider?: string;
}

export class UserConnectionsQuery extends ConnectionsQuery {
  @TextField(IDENTIFIER, { optional: true }) workspace?: string;
}
