import { isDeepStrictEqual } from 'node:util';
import { Injectable } from '@nestjs/common';
import { hashSecret } from '#keyring';
import { OSC } from '#providers';
import { predates } from '../callers/caller.js';
import { type Service, ServiceDirectory } from '../callers/service-directory.js';
import { StopsService, type StoredStop } from '../callers/stops/stops.service.js';
import type { Job } from '../callers/user-keys/user-keys.repository.js';
import { UserKeysService } from '../callers/user-keys/user-keys.service.js';
import type { ServiceUse } from '../events/audit/audit.repository.js';
import { AuditService } from '../events/audit/audit.service.js';
import { OSC_USER_PREFIX } from '../grants/connections/osc-owner.js';
import { Activity } from '../proxy/activity/activity.dto.js';
import type { ServiceActivity } from '../proxy/activity/activity.repository.js';
import { ActivityService } from '../proxy/activity/activity.service.js';
import { appOf, bareId } from '../server/apps/user-id.js';
import { type Page, PageQuery } from '../server/http/paging.js';
import { groupBy } from '../server/runtime/group-by.js';
import type { Grant } from './account.service.js';
import { powersInWords } from './powers.js';
import { THE_USER } from './the-user.js';
import { deciderOf, type Viewer } from './viewers.js';

const MAX_JOBS = 100;
const CHANGES_SHOWN = 3;
const READS_SHOWN = 2;

export interface ShownService {
  name: string;
  /** One list of sentences for each kind of key that has its name. */
  powers: string[][];
  jobs: { id: string; name: string | null; expiresAt: Date; powers: string[] }[];
  lastUsedAt?: Date;
  /** When it was last given a token. */
  deliveredAt?: Date;
  stop?: StoredStop;
  mayResume: boolean;
  /** Signing in with OSC may let the user lift the stop. */
  signInMayResume?: boolean;
}

export interface ActiveService extends ShownService {
  changes: Activity[];
  reads: Activity[];
}

/** What is known of one user id, whichever connection it is about. */
interface Records {
  keys: Service[];
  uses: ServiceUse[];
  acts: ServiceActivity[];
  jobs: Job[];
  stops: StoredStop[];
}

/**
 * A service that may import could put an OSC account of its own under the user's id, and sign in with that. So a
 * sign-in lifts only a stop that it made, or one that the application made after this grant was given.
 */
function mayResume(
  viewer: Viewer,
  grant: Grant,
  { madeBy, createdAt }: StoredStop,
  all: StoredStop[],
): boolean {
  const decider = deciderOf(viewer);
  if (decider.signedInAs === undefined) return !all.some(({ service }) => service === decider.linkedBy);
  if (decider.signedInAs === bareId(grant.userId)) return true;
  return madeBy ? madeBy === hashSecret(decider.signedInAs) : grant.grantedAt < createdAt;
}

/** As `mayResume`, for whoever may sign in. */
function signInMayResume({ userId, provider, grantedAt }: Grant, { madeBy, createdAt }: StoredStop): boolean {
  if (bareId(userId).startsWith(OSC_USER_PREFIX)) return true;
  return provider === OSC && (madeBy !== null || grantedAt < createdAt);
}

function servicesIn(
  { keys, uses, acts, jobs, stops }: Records,
  grant: Grant,
  viewer: Viewer,
): ShownService[] {
  const services = new Map<string, ShownService>();
  const named = (name: string): ShownService => {
    if (!services.has(name)) services.set(name, { name, powers: [], jobs: [], mayResume: false });
    return services.get(name)!;
  };
  const isHere = (row: { provider: string | null; workspace: string | null }): boolean =>
    row.provider === grant.provider && (row.workspace || null) === grant.workspace;
  // The logs also hold the uses of earlier connections under the same name.
  const noteUse = (name: string, at: Date | null): boolean => {
    if (!at || at < grant.createdAt) return false;
    const service = named(name);
    if (!service.lastUsedAt || at > service.lastUsedAt) service.lastUsedAt = at;
    return true;
  };

  for (const key of keys) {
    const powers = powersInWords(key, grant);
    if (powers.length > 0 && !named(key.name).powers.some((other) => isDeepStrictEqual(other, powers)))
      named(key.name).powers.push(powers);
  }
  for (const { service, deliveredAt, proxiedAt } of uses.filter(isHere)) {
    noteUse(service, proxiedAt);
    if (noteUse(service, deliveredAt)) named(service).deliveredAt = deliveredAt!;
  }
  for (const { service, lastAt } of acts.filter(isHere)) noteUse(service, lastAt);
  for (const key of jobs) {
    if (predates(key, grant.notBefore?.getTime() ?? null)) continue;
    const powers = powersInWords(key, grant);
    if (powers.length > 0 && (key.workspace ?? grant.workspace) === grant.workspace)
      named(key.name).jobs.push({ ...key.job, expiresAt: new Date(key.expiresAt), powers });
  }
  for (const stop of stops) {
    const service = services.get(stop.service);
    if (!service) continue;
    service.stop = stop;
    service.mayResume = mayResume(viewer, grant, stop, stops);
    service.signInMayResume = signInMayResume(grant, stop);
  }
  if (services.get(THE_USER)?.powers.length === 0) services.delete(THE_USER);
  return [...services.values()].sort(
    (one, other) => Number(other.lastUsedAt ?? 0) - Number(one.lastUsedAt ?? 0),
  );
}

/** Answers "who can act for me, and what have they done?" for each connection. */
@Injectable()
export class ServiceList {
  constructor(
    private readonly directory: ServiceDirectory,
    private readonly audit: AuditService,
    private readonly activity: ActivityService,
    private readonly userKeys: UserKeysService,
    private readonly stops: StopsService,
  ) {}

  async find(viewer: Viewer, grant: Grant, name: string): Promise<ShownService | undefined> {
    return servicesIn(await this.recordsOf(grant.userId), grant, viewer).find((each) => each.name === name);
  }

  /** A stop holds for one user id, and the viewer may have grants under others of the same application. */
  async beyondStop(viewer: Viewer, grants: Grant[], userId: string, name: string): Promise<Grant[]> {
    const others = grants.filter((each) => each.userId !== userId && appOf(each.userId) === appOf(userId));
    const open: Grant[] = [];
    for (const [otherId, own] of groupBy(others, (each) => each.userId)) {
      const records = await this.recordsOf(otherId);
      const actsIn = (grant: Grant): boolean =>
        servicesIn(records, grant, viewer).some((each) => each.name === name && !each.stop);
      open.push(...own.filter((grant) => grant.status !== 'needs_reconnect' && actsIn(grant)));
    }
    return open;
  }

  /** `idle` are those that could act there, but have not. */
  async addTo<Each extends Grant>(
    grants: Each[],
    viewer: Viewer,
  ): Promise<(Each & { services: ActiveService[]; idle: ShownService[] })[]> {
    const records = new Map<string, Records>();
    const shown = [];
    for (const grant of grants) {
      if (!records.has(grant.userId)) records.set(grant.userId, await this.recordsOf(grant.userId));
      const [services, idle]: [ActiveService[], ShownService[]] = [[], []];
      for (const service of servicesIn(records.get(grant.userId)!, grant, viewer)) {
        if (!service.lastUsedAt && !service.stop && service.jobs.length === 0) idle.push(service);
        else services.push({ ...service, ...(await this.latestOf(grant, service.name)) });
      }
      shown.push({ ...grant, services, idle });
    }
    return shown;
  }

  activityOf(
    { userId, provider, workspace, createdAt }: Grant,
    filter: { service?: string; changes: boolean } & PageQuery,
  ): Promise<Page<Activity>> {
    return this.activity.list({
      userId,
      provider,
      workspace: workspace ?? undefined,
      since: createdAt,
      ...filter,
    });
  }

  private async latestOf(grant: Grant, service: string): Promise<Pick<ActiveService, 'changes' | 'reads'>> {
    return {
      changes: (await this.activityOf(grant, { service, changes: true, limit: CHANGES_SHOWN })).items,
      reads: (await this.activityOf(grant, { service, changes: false, limit: READS_SHOWN })).items,
    };
  }

  private async recordsOf(userId: string): Promise<Records> {
    return {
      keys: await this.directory.named(appOf(userId)),
      uses: await this.audit.usesOf(userId),
      acts: await this.activity.servicesOf(userId),
      jobs: await this.userKeys.newestJobs(userId, MAX_JOBS),
      stops: await this.stops.of(userId),
    };
  }
}
