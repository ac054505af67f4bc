import { hash, randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database } from '#database';
import { recentSlots } from '../../events/audit/deliveries/slots.js';
import { Pseudonyms } from '../../events/audit/pseudonyms.js';
import { DEFAULT_APP } from '../../server/apps/user-id.js';
import { type Calls, type Entry, KINDS, laneOf, MAX_TEXT, type Outcome } from './entry.js';

/** By how much two clocks may part, for each millisecond that passes. */
const MAX_DRIFT = 0.0005;

function digestOf(text: string): string {
  return hash('sha256', text, 'buffer').readBigInt64BE().toString();
}

/** Callers choose much of it, and one text that Postgres refuses would fail everybody's batch. */
function storable(text: string | null | undefined): string | undefined {
  return text?.slice(0, MAX_TEXT).replace(/[\p{Cc}\p{Cs}]/gu, '\ufffd');
}

function sourceOf({ caller, provider, method, host, hostIsCommon, operation, serviceId }: Entry): object {
  return {
    app: caller.app ?? DEFAULT_APP,
    api_key_id: caller.id,
    service: caller.name,
    provider,
    method,
    host: hostIsCommon ? host : undefined,
    operation,
    service_id: storable(serviceId),
  };
}

/** What the SQL function `erase_activity` leaves. */
function erased(entry: Entry, pseudonym: string): Entry {
  const { caller, begunAt, provider, method, host, hostIsCommon, operation, serviceId, status, error } =
    entry;
  return {
    ...{ begunAt, provider, method, operation, serviceId, status, error, pseudonym },
    ...(hostIsCommon && { host, hostIsCommon }),
    caller: { ...caller, job: caller.job && { id: caller.job.id, name: null } },
  };
}

@Injectable()
export class ActivityWritesRepository {
  /**
   * The database's clock less `performance.now()`, by the statement that reached it soonest. Were each timed by its
   * own arrival, a read that waited for a connection would be listed after the write that followed it.
   */
  private clock?: { offset: number; at: number };

  constructor(
    private readonly database: Database,
    private readonly pseudonyms: Pseudonyms,
    private readonly settings: Settings,
  ) {}

  /** The id of each one's row. Null, and no row, for one whose user has been erased since it began. */
  async insertChanges(changes: Calls[]): Promise<(string | null)[]> {
    const ids = await this.run('record_activity', changes);
    return changes.map((_, index) => ids.get(index) ?? null);
  }

  async insertOutcomes(outcomes: (Outcome & { id: string })[]): Promise<void> {
    await this.database.pool.query(
      `INSERT INTO activity_outcomes (id, status, error)
       SELECT * FROM json_to_recordset($1) AS given (id bigint, status smallint, error text)`,
      [JSON.stringify(outcomes)],
    );
  }

  async addCounts(counts: Calls[]): Promise<void> {
    const ids = await this.run('count_activity', counts);
    const again: Calls[] = [];
    for (const calls of counts.filter((_, index) => ids.get(index) === null)) {
      const pseudonym = await this.pseudonyms.of(calls.entry.userId!, this.database.prisma);
      // Nor may its tally be a digest of their names.
      const tally = randomUUID();
      again.push({ ...calls, tally, entry: erased(calls.entry, pseudonym) });
    }
    if (again.length > 0) await this.run('count_activity', again);
  }

  private async run(sqlFunction: string, batch: Calls[]): Promise<Map<number, string | null>> {
    const [now, nowLocal] = [Date.now(), performance.now()];
    const sources = new Map<string, { id: string; lane: number }>();
    const entries = batch.map(({ entry, kind, atLocal, count, tally }, n) => {
      const source = sourceOf(entry);
      const text = JSON.stringify(source);
      if (!sources.has(text))
        sources.set(text, { ...source, id: digestOf(text), lane: laneOf(entry.caller.name) });
      const { id, lane } = sources.get(text)!;
      const age = nowLocal - atLocal;
      return {
        n,
        age,
        lasted: atLocal - entry.begunAt,
        slot: recentSlots(this.settings.auditRetentionDays, 0, now - age)[0],
        source_id: id,
        lane,
        tally: tally && digestOf(`${entry.userId} ${tally}`),
        count,
        kind: KINDS[kind],
        status: entry.status,
        error: entry.error,
        user_id: entry.userId,
        pseudonym: entry.pseudonym,
        workspace: storable(entry.workspace || undefined),
        job_id: entry.caller.job?.id,
        job_name: storable(entry.caller.job?.name),
        host: entry.hostIsCommon ? undefined : storable(entry.host),
        path: storable(entry.path),
        instance: storable(entry.instance),
        tool: storable(entry.tool),
        decided_by: storable(entry.decidedBy),
      };
    });
    const offset = this.clock && this.clock.offset + (nowLocal - this.clock.at) * MAX_DRIFT;
    const { rows } = await this.database.pool.query<[number, string | null, number]>({
      text: `SELECT number, new_id::text, date_part('epoch', now()) * 1000
        FROM ${sqlFunction}($1, $2, least(now(), to_timestamp($3::float8 / 1000)))`,
      values: [JSON.stringify([...sources.values()]), JSON.stringify(entries), offset && offset + nowLocal],
      rowMode: 'array',
    });
    if (rows[0]) this.clock = { offset: Math.min(offset ?? Infinity, rows[0][2] - nowLocal), at: nowLocal };
    return new Map(rows.map(([number, id]) => [number, id]));
  }
}
