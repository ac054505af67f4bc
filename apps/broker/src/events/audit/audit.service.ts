import { Injectable } from '@nestjs/common';
import { qualifiedId } from '../../server/apps/user-id.js';
import { type Keyset, type Page, paginate, SEQUENCE_NUMBER } from '../../server/http/paging.js';
import type { AuditEvent } from './audit.dto.js';
import { type AuditFilter, AuditRepository, type ServiceUse, type TracedEvent } from './audit.repository.js';
import { Pseudonyms } from './pseudonyms.js';

const NEWEST_FIRST: Keyset<AuditEvent> = {
  keyOf: ({ at, id }) => [String(at.getTime()), id],
  shape: [/^\d{1,14}$/, SEQUENCE_NUMBER],
};

const newestFirst = (a: AuditEvent, b: AuditEvent): number =>
  b.at.getTime() - a.at.getTime() || Number(BigInt(b.id) - BigInt(a.id));

function withoutPseudonym({ erased, pseudonym, ...event }: TracedEvent): AuditEvent {
  return event;
}

@Injectable()
export class AuditService {
  constructor(
    private readonly repository: AuditRepository,
    private readonly pseudonyms: Pseudonyms,
  ) {}

  /** Of `userIds` as one list, if those are given. */
  list(query: AuditFilter, userIds = [query.userId]): Promise<Page<AuditEvent>> {
    const fetch = async (take: number, after?: string[]): Promise<TracedEvent[]> => {
      const lists = userIds.map((userId) => this.repository.list({ ...query, userId }, take, after));
      return (await Promise.all(lists)).flat().sort(newestFirst).slice(0, take);
    };
    return paginate(query, NEWEST_FIRST, fetch, withoutPseudonym);
  }

  /** For whoever holds the encryption keys: the log with erased users' events. `complete` is false if some may be missing. */
  async trace(query: AuditFilter): Promise<Page<TracedEvent> & { complete: boolean }> {
    const { pseudonyms, complete } = await this.pseudonyms.everyOf(
      qualifiedId(query.app, query.userId ?? ''),
    );
    const fetch = (take: number, after?: string[]): Promise<TracedEvent[]> =>
      this.repository.list(query, take, after, pseudonyms);
    return { ...(await paginate(query, NEWEST_FIRST, fetch, (event) => event)), complete };
  }

  usesOf(userId: string): Promise<ServiceUse[]> {
    return this.repository.usesOf(userId);
  }
}
