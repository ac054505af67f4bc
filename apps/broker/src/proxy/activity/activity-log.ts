import { Injectable } from '@nestjs/common';
import { Batcher, type WriteBuffer } from '#concurrency';
import { isDatabaseOutage } from '#database';
import { MinuteAllowance } from '../../events/audit/minute-allowance.js';
import { notConnected } from '../../grants/connections/connection.js';
import { OVERLOADED } from '../../server/http/problem.js';
import { Background } from '../../server/runtime/background.js';
import { ActivityWritesRepository } from './activity-writes.repository.js';
import { type Calls, type Entry, LIFECYCLE_OPERATIONS, type Outcome } from './entry.js';

const MAX_BATCH = 1000;
const MAX_UNWRITTEN = 100_000;
const OUTCOMES_PAUSE_MS = 100;
const COUNTS_PAUSE_MS = 250;

/** How many rows with a destination a key gets for one user in a minute, on each replica. */
const READS_PER_MINUTE = 1000;
const FAILURES_PER_MINUTE = 10;
/** A caller can invent users. */
const REFUSED_USERS_PER_MINUTE = 30;

function thisMinute(): number {
  return Math.floor(Date.now() / 60_000);
}

/** Writes activity: a change before it is sent, and everything else off the request path. */
@Injectable()
export class ActivityLog {
  private readonly changes = new Batcher<Calls, string | null>({
    run: (batch) => this.repository.insertChanges(batch),
    maxBatch: MAX_BATCH,
    maxRunning: 2,
    // PROXY_MAX_CALLS is the limit.
    maxWaiting: Infinity,
  });
  private readonly outcomes: WriteBuffer<Outcome & { id: string }>;
  private readonly counts: WriteBuffer<Calls>;
  private readonly reads = new MinuteAllowance(READS_PER_MINUTE);
  private readonly failures = new MinuteAllowance(FAILURES_PER_MINUTE);
  private readonly refusedUsers = new MinuteAllowance(REFUSED_USERS_PER_MINUTE);

  constructor(
    private readonly repository: ActivityWritesRepository,
    background: Background,
  ) {
    this.outcomes = background.writeLater('activity outcomes', OUTCOMES_PAUSE_MS, {
      write: (batch) => repository.insertOutcomes(batch),
      maxBatch: 5 * MAX_BATCH,
    });
    this.counts = background.writeLater('activity counts', COUNTS_PAUSE_MS, {
      write: (batch) => this.writeCounts(batch),
      maxBatch: MAX_BATCH,
      keyOf: ({ tally }) => tally!,
      // Or else a call would be added to a count that is being written.
      atMostOnce: true,
    });
  }

  /** Resolves with the row's id once it is committed. */
  async change(entry: Entry): Promise<string> {
    const kind = LIFECYCLE_OPERATIONS.includes(entry.operation ?? '') ? 'lifecycle' : 'change';
    const id = await this.changes.add({ entry, kind, atLocal: performance.now(), count: 1 });
    if (id === null) throw notConnected();
    return id;
  }

  outcome(id: string, { status, error }: Outcome): void {
    if (status !== undefined || error !== undefined) this.outcomes.add({ id, status, error });
  }

  /** Throws when the log has fallen too far behind: no call is sent unrecorded. */
  requireRoom(): void {
    if (this.counts.size + this.outcomes.size >= MAX_UNWRITTEN) throw OVERLOADED;
  }

  /** Those that failed are counted apart, so that they neither hide one that did not, nor use up its allowance. */
  read(entry: Entry): void {
    const { host, operation, serviceId, instance, status } = entry;
    const failed = status === undefined || status >= 400;
    const what = `${host} ${operation} ${serviceId} ${instance}`;
    this.count('read', entry, failed ? this.failures : this.reads, what, String(failed));
  }

  refusal(entry: Entry): void {
    // Refusals must not take the room that reads need.
    if (this.counts.size >= MAX_UNWRITTEN / 10) return;
    const { caller, begunAt, userId, method, host, path, instance, tool, error = '' } = entry;
    const what = `${method} ${host} ${path?.slice(0, 256)} ${instance} ${tool?.slice(0, 256)}`;
    if (
      userId !== undefined &&
      this.refusedUsers.admits(thisMinute(), `${caller.id} ${caller.userId}`, userId)
    )
      return this.count('refusal', entry, this.failures, what, error);
    const tally = `${thisMinute()} ${caller.id} ${error}`;
    this.add({ entry: { caller: { ...caller, job: undefined }, begunAt, error }, kind: 'refusal', tally });
  }

  /** So that a list shows all that this replica has answered. */
  async flush(): Promise<void> {
    await Promise.allSettled([this.outcomes.flush(), this.counts.flush()]);
  }

  /** Past its allowance, a caller gets one more row for each outcome, which names no job and no destination. */
  private count(
    kind: Calls['kind'],
    entry: Entry,
    allowance: MinuteAllowance,
    what: string,
    outcome: string,
  ): void {
    const { caller, userId, provider, workspace } = entry;
    const minute = thisMinute();
    const who = `${kind} ${caller.id} ${userId}`;
    const member = `${outcome} ${provider} ${workspace} ${caller.job?.id} ${what}`;
    if (allowance.admits(minute, who, member))
      return this.add({ entry, kind, tally: `${minute} ${who} ${member}` });
    const { begunAt, status, error } = entry;
    const rest = { caller: { ...caller, job: undefined }, begunAt, userId, status, error };
    this.add({ entry: rest, kind, tally: `${minute} ${who} ${outcome}` });
  }

  private add({ entry, kind, tally }: Pick<Calls, 'entry' | 'kind' | 'tally'>): void {
    this.counts.add({ entry, kind, tally, atLocal: performance.now(), count: 0 }).count++;
  }

  private async writeCounts(batch: Calls[]): Promise<void> {
    try {
      await this.repository.addCounts(batch);
    } catch (error) {
      if (isDatabaseOutage(error))
        for (const calls of batch) this.counts.add({ ...calls, count: 0 }).count += calls.count;
      throw error;
    }
  }
}
