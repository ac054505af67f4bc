import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { Batcher, type Loop, WriteBuffer } from '#concurrency';
import { isDatabaseOutage } from '#database';
import { MinuteAllowance } from '../../events/audit/minute-allowance.js';
import { notConnected } from '../../grants/connections/connection.js';
import { OVERLOADED } from '../../server/http/problem.js';
import { Background } from '../../server/runtime/background.js';
import { isRead } from '../target.js';
import { ActivityWritesRepository } from './activity-writes.repository.js';
import { type Calls, type Entry, LIFECYCLE_OPERATIONS, MAX_TEXT, type Outcome } from './entry.js';
import { Tallies } from './tallies.js';

const MAX_BATCH = 1000;
const MAX_UNWRITTEN = 200_000;
const PAUSE_MS = 100;
/** The more rows there are to write, the longer they wait, so that each stands for more calls. */
const WAIT_MS_PER_COUNT = 5;
export const MAX_WAIT_MS = 30_000;

/** How many rows with a destination a key gets for one user in a minute, on each replica. */
const READS_PER_MINUTE = 1000;
const FAILURES_PER_MINUTE = 10;
/** A caller can invent users. */
const REFUSED_USERS_PER_MINUTE = 30;

function thisMinute(): number {
  return Math.floor(Date.now() / 60_000);
}

function kindOf({ method = '', operation = '' }: Entry): Calls['kind'] {
  // The SDK asks for a placeholder token before nearly every call, which changes nothing of the user's.
  if (isRead({ method }) || operation === 'service-token.create') return 'read';
  return LIFECYCLE_OPERATIONS.includes(operation) ? 'lifecycle' : 'change';
}

/** Writes activity: a change before it is sent, and everything else off the request path. */
@Injectable()
export class ActivityLog implements OnApplicationShutdown {
  private readonly changes = new Batcher<Calls, string | null>({
    run: (batch) => this.repository.insertChanges(batch),
    maxBatch: MAX_BATCH,
    maxRunning: 2,
    // PROXY_MAX_CALLS is the limit.
    maxWaiting: Infinity,
  });
  private readonly outcomes = new WriteBuffer<Outcome & { id: string }>({
    write: (batch) => this.repository.insertOutcomes(batch),
    maxBatch: 5 * MAX_BATCH,
  });
  private readonly counts = new WriteBuffer<Calls>({
    write: (batch) => this.writeCounts(batch),
    maxBatch: MAX_BATCH,
  });
  private readonly tallies = new Tallies();
  private talliedSince = 0;
  private readonly reads = new MinuteAllowance(READS_PER_MINUTE);
  private readonly failures = new MinuteAllowance(FAILURES_PER_MINUTE);
  private readonly refusedUsers = new MinuteAllowance(REFUSED_USERS_PER_MINUTE);
  private readonly loops: Loop[];

  constructor(
    private readonly repository: ActivityWritesRepository,
    private readonly background: Background,
  ) {
    // Calls go on for a while after a shutdown has begun, and the process may be killed before it ends.
    this.loops = [
      background.repeat('activity outcomes', PAUSE_MS, () => this.outcomes.flush(), { ownerStops: true }),
      background.repeat('activity counts', PAUSE_MS, () => this.writeCountsIfDue(), { ownerStops: true }),
    ];
  }

  /** Gives the call a row of its own, and resolves with its id once that is committed. */
  async change(entry: Entry): Promise<string> {
    const id = await this.changes.add({ entry, kind: kindOf(entry), atLocal: performance.now(), count: 1 });
    if (id === null) throw notConnected();
    return id;
  }

  outcome(id: string, { status, error }: Outcome): void {
    if (status !== undefined || error !== undefined) this.outcomes.add({ id, status, error });
  }

  /** Throws when the log has fallen too far behind: no call is sent unrecorded. */
  requireRoom(): void {
    if (this.backlog >= MAX_UNWRITTEN) throw OVERLOADED;
  }

  /** Those that failed are counted apart, so that they neither hide one that did not, nor use up its allowance. */
  read(entry: Entry): void {
    const { host, path, operation, serviceId, instance, status } = entry;
    const failed = status === undefined || status >= 400;
    // It may be an instance's options or logs in another spelling, and then only its path says whose.
    const thing = operation === 'service.call' ? path?.slice(0, MAX_TEXT) : instance;
    const what = operation === undefined ? host : `${host} ${operation} ${serviceId} ${thing}`;
    this.count('read', entry, failed ? this.failures : this.reads, failed ? 'failed' : '', what);
  }

  refusal(entry: Entry): void {
    // Refusals must not take the room that reads need.
    if (this.backlog >= MAX_UNWRITTEN / 2) return;
    const { caller, begunAt, userId, method, host, path, instance, tool, error = '' } = entry;
    const what = `${method} ${host} ${path?.slice(0, MAX_TEXT)} ${instance} ${tool?.slice(0, MAX_TEXT)}`;
    const minute = thisMinute();
    if (userId !== undefined && this.refusedUsers.admits(minute, `${caller.id} ${caller.userId}`, userId))
      return this.count('refusal', entry, this.failures, error, what);
    const rest = { caller: { ...caller, job: undefined }, begunAt, error };
    this.tallies.add({ entry: rest, kind: 'refusal' }, `${minute} ${caller.id} ${error}`);
  }

  /** So that a list shows all that this replica has answered for a user, or for anyone. It never rejects. */
  async flush(userId?: string): Promise<void> {
    // If earlier ones wait, the database may be away, and tallies do not pile up as these would.
    await this.counts.flush().catch(() => undefined);
    if (this.counts.size === 0) for (const calls of this.tallies.take(userId)) this.counts.add(calls);
    await Promise.allSettled([this.outcomes.flush(), this.counts.flush()]);
  }

  async onApplicationShutdown(): Promise<void> {
    await Promise.all(this.loops.map((loop) => loop.stop()));
    await this.flush();
    if (this.backlog > 0)
      this.background.report(
        'activity',
        new Error(`The database never took ${this.backlog} counts and outcomes.`),
      );
  }

  private get backlog(): number {
    return this.tallies.size + this.counts.size + this.outcomes.size;
  }

  /** Past its allowance, a caller gets one more row for each outcome, which names no job and no destination. */
  private count(
    kind: Calls['kind'],
    entry: Entry,
    allowance: MinuteAllowance,
    outcome: string,
    what: string | undefined,
  ): void {
    const { caller, userId, provider, workspace } = entry;
    const minute = thisMinute();
    const coarse = `${minute} ${kind} ${caller.id} ${outcome}`;
    const tally = `${coarse} ${provider} ${workspace} ${caller.job?.id} ${what}`;
    if (this.tallies.increment(userId, tally)) return;
    if (allowance.admits(minute, `${kind} ${caller.id} ${userId}`, tally))
      return this.tallies.add({ entry, kind }, tally);
    const { begunAt, status, error } = entry;
    const rest = { caller: { ...caller, job: undefined }, begunAt, userId, status, error };
    this.tallies.add({ entry: rest, kind }, coarse);
  }

  private async writeCountsIfDue(): Promise<void> {
    const { size } = this.tallies;
    const waitMs = size > MAX_UNWRITTEN / 8 ? 0 : Math.min(size * WAIT_MS_PER_COUNT, MAX_WAIT_MS);
    if (this.counts.size === 0 && performance.now() - this.talliedSince >= waitMs) {
      this.talliedSince = performance.now();
      for (const calls of this.tallies.take()) this.counts.add(calls);
    }
    await this.counts.flush();
  }

  /** Only an outage is worth another try: any other fault would hold up all that comes after. */
  private async writeCounts(batch: Calls[]): Promise<void> {
    try {
      await this.repository.addCounts(batch);
    } catch (error) {
      if (isDatabaseOutage(error)) throw error;
      this.background.report('activity counts', error);
    }
  }
}
