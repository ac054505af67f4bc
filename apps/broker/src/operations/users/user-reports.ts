import { Injectable } from '@nestjs/common';
import type { AuditEvent } from '../../events/audit/audit.dto.js';
import type { ServiceUse } from '../../events/audit/audit.repository.js';
import { AuditService } from '../../events/audit/audit.service.js';
import { ConnectionStates, type Judgement } from '../../grants/connections/connection-states.js';
import type { Connection } from '../../grants/connections/connection.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { OSC_USER_PREFIX } from '../../grants/connections/osc-owner.js';
import { appOf, bareId, DEFAULT_APP, qualifiedId, withApp } from '../../server/apps/user-id.js';
import { type Failure, FAILURE_EVENTS, failuresIn } from './failures.js';

const RECORDS_PER_TYPE = 100;
const MAX_SUGGESTIONS = 5;
const HISTORY = 20;

export interface UserReport {
  userId: string;
  app: string | null;
  /** Other ids that have connections, and that may have been meant. */
  suggestions: string[];
  connections: (Connection & Judgement)[];
  failures: Failure[];
  uses: ServiceUse[];
  history: AuditEvent[];
}

/** A sign-in puts `osc:` before the id, which callers and operators alike leave out, or add where it is not. */
function prefixVariantOf(userId: string): string {
  const id = bareId(userId);
  return qualifiedId(
    appOf(userId),
    id.startsWith(OSC_USER_PREFIX) ? id.slice(OSC_USER_PREFIX.length) : OSC_USER_PREFIX + id,
  );
}

/** Answers "why does this user's call fail?" and "who acted for this user?", for the console and the command line. */
@Injectable()
export class UserReports {
  constructor(
    private readonly connections: ConnectionsService,
    private readonly states: ConnectionStates,
    private readonly audit: AuditService,
  ) {}

  /** Without `searching`, it suggests only the id with or without `osc:`. */
  async of(userId: string, { searching = true } = {}): Promise<UserReport> {
    const variant = prefixVariantOf(userId);
    const connections = await this.states.of(await this.connections.ofUser(userId));
    const variantIsConnected = (await this.connections.ofUser(variant)).length > 0;
    const failed = await this.failedCalls(userId);
    const alike =
      searching && connections.length === 0 ? await this.idsLike(bareId(userId), appOf(userId)) : [];
    const misnamed = connections.length > 0 && !variantIsConnected ? await this.failedCalls(variant) : [];
    failed.push(...misnamed.filter(({ detail }) => detail.code === 'not_connected'));
    const suggestions = new Set(variantIsConnected ? [bareId(variant), ...alike] : alike);
    return {
      ...withApp({ userId }),
      suggestions: [...suggestions].slice(0, MAX_SUGGESTIONS),
      connections: connections.map(withApp),
      failures: failuresIn(failed, bareId(userId), connections),
      uses: await this.audit.usesOf(userId),
      history: (await this.audit.list({ userId, limit: HISTORY })).items,
    };
  }

  /** The users whom the search for connections finds. */
  async idsLike(search: string, app = DEFAULT_APP): Promise<string[]> {
    const { items } = await this.connections.list({ search, app }, { limit: 10 * MAX_SUGGESTIONS });
    const ids = new Set(items.map(({ userId }) => bareId(userId)));
    return [...ids].filter((id) => id !== search).slice(0, MAX_SUGGESTIONS);
  }

  private async failedCalls(userId: string): Promise<AuditEvent[]> {
    const events: AuditEvent[] = [];
    for (const type of FAILURE_EVENTS)
      events.push(...(await this.audit.list({ userId, type, limit: RECORDS_PER_TYPE })).items);
    return events;
  }
}
