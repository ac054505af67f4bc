import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, Prisma } from '#database';
import { OSC } from '#providers';
import type { Caller } from '../../callers/caller.js';
import { DEFAULT_APP } from '../../server/apps/user-id.js';
import { DAY_MS } from '../../server/runtime/durations.js';
import type { AdminActivity } from './activity.dto.js';
import { KINDS, laneOf } from './entry.js';
import { INCONCLUSIVE_ERRORS } from './wording.js';

export interface Reader extends Pick<
  Caller,
  'name' | 'job' | 'issuedAt' | 'providers' | 'oscServices' | 'instancePrefix'
> {
  /** Or else only its own service's rows, and as a job only that job's. */
  seesOthers: boolean;
}

/** `userId` is the stored id. */
export interface ActivityFilter {
  userId?: string;
  /** The user's rows from before an erasure are found under these. */
  pseudonyms?: string[];
  app?: string;
  /** A key's id or name. */
  apiKey?: string;
  service?: string;
  provider?: string;
  workspace?: string;
  since?: Date;
  until?: Date;
  /** True: only the writes that were let through. False: only reads and refusals. */
  changes?: boolean;
  onlyRefusals?: boolean;
  /** Only what this caller may see. */
  reader?: Reader;
}

export type StoredActivity = Omit<AdminActivity, 'summary'> & { pseudonym: string | null };

export interface ServiceActivity {
  provider: string;
  workspace: string | null;
  service: string;
  lastAt: Date;
}

export interface CreatedInstance {
  serviceId: string;
  name: string;
}

const CHANGES = [KINDS.change, KINDS.lifecycle];
/** Of each service's newest rows of a kind, so that one that floods a user's list cannot make their page time out. */
const ROWS_FOR_SERVICES = 1000;
const ROWS_FOR_INSTANCES = 10_000;

const BEFORE_LANES = -32_769;

const { sql } = Prisma;
const TIME = sql`timestamptz '2020-01-01Z' + (a.id >> 22) * interval '1 ms'`;
const WITH_SOURCE = sql`JOIN activity_sources s ON s.id = a.source_id`;
const WITH_OUTCOME = sql`LEFT JOIN LATERAL (
  SELECT status, error FROM activity_outcomes o WHERE a.tally IS NULL AND (o.id & 15) = (a.id & 15) AND o.id = a.id LIMIT 1
) o ON true`;

function allOf(conditions: (Prisma.Sql | false)[]): Prisma.Sql {
  return Prisma.join([sql`true`, ...conditions.filter((each) => each !== false)], ' AND ');
}

function ofSource(filter: ActivityFilter): Prisma.Sql[] {
  const { app, apiKey, service, provider } = filter;
  return [
    app !== undefined && sql`s.app = ${app}`,
    apiKey !== undefined && sql`${apiKey} IN (s.service, s.api_key_id)`,
    service !== undefined && sql`s.service = ${service}`,
    provider !== undefined && sql`s.provider = ${provider}`,
  ].filter((each) => each !== false);
}

function fromSources(conditions: (Prisma.Sql | false)[]): Prisma.Sql {
  return sql`a.source_id + 0 IN (SELECT id FROM activity_sources s WHERE ${allOf(conditions)})`;
}

function visibleTo(reader: Reader): Prisma.Sql {
  const { name, job, issuedAt, providers, oscServices, instancePrefix } = reader;
  const own = job ? sql`a.job_id = ${job.id}` : fromSources([sql`s.service = ${name}`]);
  if (!reader.seesOthers) return own;
  const atOsc = [
    oscServices.length > 0 && fromSources([sql`s.service_id = ANY(${oscServices})`]),
    instancePrefix !== undefined &&
      sql`(SELECT bool_and(starts_with(named, ${instancePrefix})) FROM unnest(string_to_array(a.instance, ', ')) named)`,
  ];
  return sql`(${own} OR ${allOf([
    providers.length > 0 && fromSources([sql`s.provider = ANY(${providers})`]),
    atOsc.some(Boolean) && sql`(${fromSources([sql`s.provider <> ${OSC}`])} OR ${allOf(atOsc)})`,
    // A user key does not reach a connection that its user has disconnected since, even once they are back.
    issuedAt !== undefined &&
      sql`NOT EXISTS (
        SELECT FROM connections c JOIN activity_sources s ON s.provider = c.provider
        WHERE s.id = a.source_id AND c.user_id = a.user_id AND c.workspace = coalesce(a.workspace, c.workspace)
          AND c.not_before >= ${new Date(issuedAt)})`,
  ])})`;
}

/** The stretches of the index by user to look in. Without a service, it hops from each that has rows to the next. */
function lanesOf(names: string[], kinds: number[], service: string | undefined): Prisma.Sql {
  const starts = sql`
    SELECT activity_tag(sha256(convert_to(name, 'UTF8'))) AS tag, kind, ${service === undefined ? BEFORE_LANES : laneOf(service)}::integer AS lane
    FROM unnest(${names}::text[]) name, unnest(${kinds}::smallint[]) kind`;
  if (service !== undefined) return starts;
  return sql`
    WITH RECURSIVE hops AS (${starts} UNION ALL
      SELECT tag, kind, next.lane::integer FROM hops, LATERAL (
        SELECT lane FROM activity a WHERE a.tag = hops.tag AND a.kind = hops.kind AND a.lane > hops.lane
        ORDER BY lane LIMIT 1) next)
    SELECT * FROM hops WHERE lane > ${BEFORE_LANES}::integer`;
}

function kindsOf({ changes, onlyRefusals }: ActivityFilter): number[] {
  if (onlyRefusals) return [KINDS.refusal];
  return Object.values(KINDS).filter(
    (kind) => changes === undefined || CHANGES.some((each) => each === kind) === changes,
  );
}

@Injectable()
export class ActivityRepository {
  private readonly keepMs: number;

  constructor(
    private readonly database: Database,
    { auditRetentionDays }: Settings,
  ) {
    this.keepMs = auditRetentionDays * DAY_MS;
  }

  /** Newest first. */
  list(filter: ActivityFilter, take: number, beforeId?: string): Promise<StoredActivity[]> {
    return this.database.prisma.$queryRaw`
      SELECT a.id::text AS id, ${TIME} AS at, nullif(s.app, ${DEFAULT_APP}) AS app, a.user_id AS "userId", a.pseudonym,
        s.provider, a.workspace, s.service, s.api_key_id AS "apiKeyId",
        CASE WHEN a.job_id IS NOT NULL THEN json_build_object('id', a.job_id, 'name', a.job_name) END AS job,
        s.method, coalesce(a.host, s.host) AS host, a.path, s.operation, s.service_id AS "serviceId", a.instance, a.tool,
        coalesce(a.status, o.status) AS status, coalesce(a.error, o.error) AS error, a.decided_by AS "decidedBy", a.count
      FROM (SELECT * FROM (${this.newest(filter, kindsOf(filter), take, beforeId)}) a ORDER BY id DESC LIMIT ${take}) a
        ${WITH_SOURCE} ${WITH_OUTCOME}
      ORDER BY a.id DESC`;
  }

  servicesOf(userId: string): Promise<ServiceActivity[]> {
    const rows = this.newest({ userId }, [...CHANGES, KINDS.read], ROWS_FOR_SERVICES);
    return this.database.prisma.$queryRaw`
      SELECT s.provider, a.workspace, s.service, max(${TIME}) AS "lastAt" FROM (${rows}) a ${WITH_SOURCE}
      WHERE s.provider IS NOT NULL GROUP BY 1, 2, 3 ORDER BY 4 DESC`;
  }

  createdInstances(connection: ActivityFilter): Promise<CreatedInstance[]> {
    return this.database.prisma.$queryRaw`
      WITH events AS (
        SELECT a.id, s.operation, s.service_id, a.instance, o.status, o.error
        FROM (${this.newest(connection, [KINDS.lifecycle], ROWS_FOR_INSTANCES)}) a ${WITH_SOURCE} ${WITH_OUTCOME}
      ), latest AS (
        SELECT DISTINCT ON (service_id, instance) * FROM events
        WHERE status < 300 OR operation = 'instance.create'
          AND (status >= 500 OR status IS NULL AND (error IS NULL OR error = ANY(${INCONCLUSIVE_ERRORS})))
        ORDER BY service_id, instance, id DESC)
      SELECT service_id AS "serviceId", instance AS name FROM latest created
      WHERE operation = 'instance.create' AND NOT EXISTS (
        SELECT FROM latest WHERE operation = 'subscription.remove' AND service_id = created.service_id AND id > created.id)
      ORDER BY id DESC`;
  }

  /** Up to `take` rows from each stretch of an index that may hold some, so that the cost does not grow with the table. */
  private newest(filter: ActivityFilter, kinds: number[], take: number, beforeId?: string): Prisma.Sql {
    const { userId, pseudonyms = [], workspace, reader, since, until } = filter;
    const sources = ofSource(filter);
    const id = userId === undefined && sources.length === 0 ? sql`a.id` : sql`a.id + 0`;
    const newestWhere = (...conditions: (Prisma.Sql | false)[]): Prisma.Sql => sql`
      SELECT * FROM activity a WHERE ${allOf([
        ...conditions,
        sql`${id} >= activity_id_at(greatest(now() - ${this.keepMs} * interval '1 ms', ${since ?? null}::timestamptz))`,
        until !== undefined && sql`${id} < activity_id_at(${until})`,
        beforeId !== undefined && sql`${id} < ${beforeId}::bigint`,
        workspace !== undefined && sql`coalesce(a.workspace, '') = ${workspace}`,
        reader !== undefined && visibleTo(reader),
      ])} ORDER BY ${id} DESC LIMIT ${take}`;

    if (userId !== undefined) {
      const ofUser = newestWhere(
        sql`a.tag = lanes.tag AND a.kind = lanes.kind AND a.lane = lanes.lane`,
        sql`(a.user_id = ${userId} OR a.pseudonym = ANY(${pseudonyms}))`,
        sources.length > 0 && fromSources(sources),
      );
      const service = reader?.seesOthers === false ? reader.name : filter.service;
      return sql`SELECT a.* FROM (${lanesOf([userId, ...pseudonyms], kinds, service)}) lanes, LATERAL (${ofUser}) a`;
    }
    const ofKind = sql`a.kind = ANY(${kinds}::smallint[])`;
    if (sources.length === 0) return newestWhere(ofKind);
    return sql`SELECT a.* FROM activity_sources s, LATERAL (${newestWhere(sql`a.source_id = s.id`, ofKind)}) a
      WHERE ${allOf(sources)}`;
  }
}
