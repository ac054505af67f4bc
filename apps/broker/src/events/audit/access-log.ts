import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { type Loop, QueueFullError, WriteBuffer } from '#concurrency';
import { Background } from '../../server/runtime/background.js';
import { Logger } from '../../server/runtime/logger.js';
import { type DeferredEvent, DeferredEventsRepository } from './deferred-events.repository.js';
import { DeliveriesRepository, fitsCompactRow } from './deliveries/deliveries.repository.js';
import type { Actor, BrokerEvent } from '../event.js';
import { MinuteAllowance } from './minute-allowance.js';
import { RecentSet } from './recent-set.js';

// Short, so that events are gone before the garbage collector has to move them, and Postgres works in small steps.
const FLUSH_PAUSE_MS = 50;
const MAX_BATCH = 2000;
const MAX_UNWRITTEN = 50_000;
const WRITE_AT_SHUTDOWN_MS = 5000;
const DAY_SECONDS = 86_400;
const USERS_PER_MINUTE = 30;

type Delivery = BrokerEvent & { actor: Actor; tokenId: string };

interface Timed {
  /** `performance.now()` when the call began. A user who has been erased since then is not named. */
  begunAt?: number;
}

function thisMinute(): number {
  return Math.floor(performance.now() / 60_000);
}

function whoIs({ id, subject }: Actor): string {
  return subject === undefined ? id : `${id} ${subject}`;
}

/** Each subject and each bound user counts as a key, so that none uses up what another is allowed. */
function holderOf(actor: Actor): string {
  return `${whoIs(actor)} ${actor.userId}`;
}

/** Audits who was given, or refused, what. Written in batches, off the request path. */
@Injectable()
export class AccessLog implements OnApplicationShutdown {
  private readonly unwritten = new WriteBuffer<DeferredEvent>({
    write: (batch) => this.write(batch),
    maxBatch: MAX_BATCH,
  });
  // Only spares the database the repeats, and it is the database that makes a delivery count once.
  private readonly seen = new RecentSet(2 ** 21);
  private readonly namedUsers = new MinuteAllowance(USERS_PER_MINUTE);
  private readonly flushing: Loop;

  constructor(
    private readonly deliveries: DeliveriesRepository,
    private readonly others: DeferredEventsRepository,
    private readonly background: Background,
    private readonly logger: Logger,
  ) {
    // Calls go on for a while after a shutdown has begun, and the process may be killed before it ends.
    this.flushing = background.repeat('audit', FLUSH_PAUSE_MS, () => this.unwritten.flush(), {
      ownerStops: true,
    });
  }

  get backlog(): number {
    return this.unwritten.size;
  }

  /** Throws when the log has fallen too far behind: no token is handed out unrecorded. Null is no known lifetime. */
  delivered(event: Delivery, lifetimeSeconds: number | null): void {
    if (this.unwritten.size >= MAX_UNWRITTEN) throw new QueueFullError();
    // A token may outlive its record's retention. So the database hears of it hourly, and records it daily.
    const longLived = lifetimeSeconds === null || lifetimeSeconds > DAY_SECONDS;
    const token = longLived ? `${event.tokenId} ${Math.floor(Date.now() / 3_600_000)}` : event.tokenId;
    const who = event.type === 'proxy.used' ? `proxy ${whoIs(event.actor)}` : whoIs(event.actor);
    if (!this.seen.add(token, who)) return;
    const hours = longLived ? 23 : Math.ceil(lifetimeSeconds / 3600) + 1;
    this.unwritten.add({ event, longLived, hours, atLocal: performance.now() });
  }

  /** Once a minute per actor, type and `kind`, so that a caller in a loop cannot flood the log. */
  refused({ begunAt, ...event }: BrokerEvent & Timed, kind: string): void {
    const { type, actor } = event;
    // Refusals must not take the room that deliveries need.
    if (this.unwritten.size >= MAX_UNWRITTEN / 10) return;
    if (this.seen.add(`${thisMinute()} ${type} ${kind}`, actor ? holderOf(actor) : ''))
      this.unwritten.add({ event, begunAt, atLocal: performance.now() });
  }

  /**
   * As `refused`, but once per user too. A caller can invent users, so past its allowance for this `code` it gets one
   * more event that names nobody.
   */
  refusedFor(event: BrokerEvent & Timed & { actor: Actor }, code: string, kind = code): void {
    const { type, actor, userId, detail } = event;
    if (userId === undefined) return this.refused(event, kind);
    const member = `${userId} ${kind}`;
    if (this.namedUsers.admits(thisMinute(), `${holderOf(actor)} ${code}`, member))
      return this.refused(event, member);
    const { id, name, app } = actor;
    this.refused({ type, actor: { id, name, app }, detail: { ...detail, moreUsers: true } }, `${code} more`);
  }

  /** A list tells a caller who is connected, and is recorded as sparingly as a refusal. Without `userId`, everyone's. */
  listed(actor: Actor, userId: string | undefined, { begunAt }: Timed): void {
    this.refusedFor({ type: 'connections.listed', actor, userId, begunAt }, 'listed');
  }

  async onApplicationShutdown(): Promise<void> {
    await this.flushing.stop();
    const giveUpAt = performance.now() + WRITE_AT_SHUTDOWN_MS;
    while (this.backlog > 0 && performance.now() < giveUpAt) {
      await this.unwritten.flush().catch((error: unknown) => {
        this.background.report('audit', error);
        return sleep(200);
      });
    }
    if (this.backlog > 0)
      this.logger.error(
        { dropped: this.backlog },
        'Stopping with audit events that the database never took.',
      );
  }

  private async write(batch: DeferredEvent[]): Promise<void> {
    // These first, since only they may be written twice.
    const compact: DeferredEvent[] = [];
    const rest: DeferredEvent[] = [];
    for (const deferred of batch) (fitsCompactRow(deferred.event) ? compact : rest).push(deferred);
    await this.deliveries.insert(compact);
    await this.others.insert(rest);
  }
}
