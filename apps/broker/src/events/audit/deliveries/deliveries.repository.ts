import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database } from '#database';
import { hashSecret } from '#keyring';
import { groupBy } from '../../../server/runtime/group-by.js';
import { type BrokerEvent, detailWithApp, subjectIsTheUser } from '../../event.js';
import { type DeferredEvent, PROXIED } from '../deferred-events.repository.js';
import { recentSlots } from './slots.js';

/** Twelve bytes: a connection's own token id, or the start of a service token's hash. */
const TOKEN_ID = /^([\w-]{16}|[0-9a-f]{24})$/;

/** The subject of a user's own JWT is personal, so it is kept only as "the user", or else in a row that erasure edits. */
export function fitsCompactRow(event: BrokerEvent): boolean {
  const { connectionId, tokenId = '', actor } = event;
  const namesUserOtherwise = actor?.subjectIsUser && actor.subject !== undefined && !subjectIsTheUser(event);
  return connectionId !== undefined && TOKEN_ID.test(tokenId) && !namesUserOtherwise;
}

function sharedDetailOf(event: BrokerEvent): object | undefined {
  const [detail, subject] = [detailWithApp(event), event.actor?.subject];
  if (subject === undefined) return detail;
  return { ...detail, ...(subjectIsTheUser(event) ? { subjectIsUser: true } : { subject }) };
}

/** Those that differ only in their connection and token, as columns: Postgres reads those at half the cost of rows. */
function inColumns(batch: DeferredEvent[]): object[] {
  const now = performance.now();
  const groups = groupBy(batch, ({ event, hours }) => {
    const { type, actor, tokenId } = event;
    const detail = sharedDetailOf(event);
    return `${hours} ${type} ${actor?.id} ${tokenId?.length} ${actor?.name}\n${detail && JSON.stringify(detail)}`;
  });
  return [...groups].map(([key, group]) => {
    const { event, hours } = group[0]!;
    return {
      digest: hashSecret(key.slice(key.indexOf(' '))),
      type: event.type,
      key_id: event.actor?.id,
      key_name: event.actor?.name,
      detail: sharedDetailOf(event) ?? {},
      encoding: event.tokenId?.length === 16 ? 'base64' : 'hex',
      prefix: event.type === 'proxy.used' ? PROXIED : '',
      hours,
      ages: group.map(({ atLocal }) => Math.ceil(now - atLocal)).join(','),
      connections: group.map((each) => each.event.connectionId).join(','),
      users: group.map((each) => each.event.userId).join('\n'),
      tokens: group.map((each) => each.event.tokenId).join(','),
    };
  });
}

/** Writes deliveries as compact rows, each once per key and token. */
@Injectable()
export class DeliveriesRepository {
  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  /** Safe to repeat. */
  async insert(batch: DeferredEvent[]): Promise<void> {
    if (batch.length === 0) return;
    const hours = Math.max(...batch.map((each) => each.hours ?? 0));
    const slots = recentSlots(this.settings.auditRetentionDays, hours);
    const values = [JSON.stringify(inColumns(batch)), slots[0], slots];
    await this.database.pool.query('SELECT record_deliveries($1, $2, $3)', values);
  }
}
