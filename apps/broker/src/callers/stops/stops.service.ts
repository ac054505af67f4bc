import { createHash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, type Rows, type Transaction } from '#database';
import { hashSecret } from '#keyring';
import { EventLog } from '../../events/event-log.js';
import type { Actor, EventType } from '../../events/event.js';
import { appOf } from '../../server/apps/user-id.js';
import { IDENTIFIER } from '../../server/http/fields.js';
import { type Page, PageQuery, paginate } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import { ServiceDirectory } from '../service-directory.js';
import { Stop } from './stops.dto.js';

/** Of names that no service has. Those that one has are not limited, or a service could use up the room for its own. */
const MAX_STOPS = 100;

export type StoredStop = Stop & Pick<Rows.Stop, 'madeBy'>;

/** Who stops or resumes: a caller, or else the user on their page. */
export interface Decider {
  actor?: Actor;
  /** The service that made the page link. */
  linkedBy?: string;
  /** The OSC user who has signed in. */
  signedInAs?: string;
}

const hashOf = (userId: string): Buffer<ArrayBuffer> => createHash('sha256').update(userId).digest();

function isOwnStop({ actor, linkedBy }: Decider, service: string): boolean {
  return (actor?.name ?? linkedBy) === service;
}

@Injectable()
export class StopsService {
  constructor(
    private readonly database: Database,
    private readonly directory: ServiceDirectory,
    private readonly events: EventLog,
  ) {}

  /** Safe to repeat. */
  async stop(userId: string, service: string, by: Decider): Promise<void> {
    const limited = by.actor && (await this.directory.named(appOf(userId), service)).length === 0;
    const userHash = hashOf(userId);
    const data = [{ userHash, service, madeBy: by.signedInAs && hashSecret(by.signedInAs) }];
    await this.database.transaction(async (transaction) => {
      await lockUntilCommit(transaction, `stops of ${userId}`);
      if ((await transaction.stop.createMany({ data, skipDuplicates: true })).count === 0) return;
      if (limited && (await transaction.stop.count({ where: { userHash } })) > MAX_STOPS)
        throw new Problem(
          'invalid_request',
          `This user has ${MAX_STOPS} stops, and no service has this name. Lift one first.`,
        );
      await this.record('service.stopped', userId, service, by, transaction);
    });
  }

  /** Safe to repeat. */
  async resume(userId: string, service: string, by: Decider): Promise<void> {
    if (isOwnStop(by, service))
      throw new Problem(
        'forbidden',
        "A service cannot lift its own stop. The user can, by signing in on the broker's page.",
      );
    await this.database.transaction(async (transaction) => {
      const { count } = await transaction.stop.deleteMany({ where: { userHash: hashOf(userId), service } });
      if (count > 0) await this.record('service.resumed', userId, service, by, transaction);
    });
  }

  of(userId: string, take?: number, after?: string): Promise<StoredStop[]> {
    return this.database.prisma.stop.findMany({
      where: { userHash: hashOf(userId), service: { gt: after } },
      orderBy: { service: 'asc' },
      take,
    });
  }

  async has(userId: string, service: string, db: Transaction = this.database.prisma): Promise<boolean> {
    return (await db.stop.count({ where: { userHash: hashOf(userId), service } })) > 0;
  }

  /** A stopped service decides nothing, by its key or by a page link, or it could go on acting through others. */
  async mayDecide(userId: string, { actor, linkedBy }: Decider): Promise<boolean> {
    const service = actor?.name ?? linkedBy;
    return service === undefined || !(await this.has(userId, service));
  }

  list(userId: string, query: PageQuery): Promise<Page<Stop>> {
    return paginate<StoredStop, Stop>(
      query,
      { keyOf: ({ service }) => [service], shape: [IDENTIFIER.pattern] },
      (take, after) => this.of(userId, take, after?.[0]),
      ({ service, createdAt }) => ({ service, createdAt }),
    );
  }

  private record(
    type: EventType,
    userId: string,
    service: string,
    { actor }: Decider,
    transaction: Transaction,
  ): Promise<void> {
    return this.events.record({ type, userId, actor, detail: { service } }, transaction);
  }
}
