import { Injectable } from '@nestjs/common';
import { LoadingCache, RateLimiter } from '#concurrency';
import { mayUseOscService } from '../../../callers/caller.js';
import { requireOscService } from '../../../callers/limits.js';
import type { StoredToken } from '../../../grants/connections/stored-token.js';
import { TokenReader } from '../../../grants/connections/token-reader.js';
import { matches } from '../../../server/http/fields.js';
import { Problem } from '../../../server/http/problem.js';
import { SERVICE_ID } from '../../../tokens/osc/osc.dto.js';
import { NoInstanceListError } from '../../../tokens/osc/platform-errors.js';
import { Platform } from '../../../tokens/osc/platform.js';
import { keyOf, ServiceTokensService } from '../../../tokens/osc/service-tokens.service.js';
import { TokensService } from '../../../tokens/tokens.service.js';
import type { ProxyCall } from '../../proxy-call.js';
import type { Target } from '../../target.js';
import { fieldOf } from '../../../server/http/json.js';

const OSC_HOST = /^([a-z0-9-]+\.)+osaas\.io$/;
const PLATFORM_HOST = /(^|\.)svc\.|^(app|mcp)\./;

const LISTS = {
  maxSize: 200_000,
  sizeOf: (list: unknown[]) => list.length + 5,
  maxAgeMs: 30_000,
  maxLoading: 500,
};
// Within this time a caller has OSC asked anew twice for one host, and five times in all. Then it gets recent lists.
const RECENT_MS = 4000;
const FRESH_PER_HOST = 2;
const FRESH_PER_CONNECTION = 5;
// A host that names no service may be in any service's list, and each list costs two requests.
const MAX_SERVICES_SEARCHED = 20;
const SEARCHED_AT_ONCE = 4;
const SEARCH_AGAIN_MS = 10_000;

interface Subscription {
  serviceId: string;
  apiUrl: URL;
  runsJobs: boolean;
}

interface Instance {
  name: string;
  host: string;
}

export interface Owner {
  service: Subscription;
  /** Undefined if the host is the service's API, where instances are made and removed. */
  instance?: string;
}

export const NOT_THE_WORKSPACES = new Problem(
  'destination_refused',
  "The host is neither the API of a service that this workspace subscribes to, nor one of the workspace's instances.",
);

export const isOscHost = (host: string): boolean => OSC_HOST.test(host);
export const isPlatformHost = (host: string): boolean => PLATFORM_HOST.test(host);

function trustedUrl(value: unknown): URL | undefined {
  const url = typeof value === 'string' ? URL.parse(value) : null;
  return url?.protocol === 'https:' && isOscHost(url.host) && !isPlatformHost(url.host) ? url : undefined;
}

function likeliestFirst(services: Subscription[], host: string): Subscription[] {
  const words = new Set(host.split(/[.-]/));
  const shared = ({ serviceId }: Subscription): number =>
    serviceId.split('-').filter((word) => words.has(word)).length;
  return services.toSorted((one, other) => shared(other) - shared(one));
}

/** Which service a host belongs to, by OSC's own lists for the workspace: other customers' hosts look the same. */
@Injectable()
export class WorkspaceHosts {
  private readonly subscriptions = new LoadingCache<Subscription[]>(LISTS);
  private readonly instances = new LoadingCache<Instance[]>(LISTS);
  private readonly freshLooks = new RateLimiter({ windowMs: RECENT_MS });

  constructor(
    private readonly platform: Platform,
    private readonly serviceTokens: ServiceTokensService,
    private readonly tokens: TokensService,
    private readonly reader: TokenReader,
  ) {}

  async ownerOf(call: ProxyCall, grant: StoredToken): Promise<Owner> {
    const known = this.known(call.target, grant, this.subscriptions.peek(keyOf(grant)) ?? []);
    if (known) return known;
    const found = await this.search(call, grant);
    if (!found) throw NOT_THE_WORKSPACES;
    // The user may have disconnected while OSC was answering.
    await this.tokens.reread(grant);
    return found;
  }

  /** Without a service, the list of subscriptions. */
  forget(grant: StoredToken, serviceId?: string): void {
    (serviceId === undefined ? this.subscriptions : this.instances).forget(keyOf(grant, serviceId));
  }

  private known({ host, path }: Target, grant: StoredToken, services: Subscription[]): Owner | undefined {
    const atHost = services.filter(({ apiUrl }) => apiUrl.host === host);
    const api = atHost.find(({ apiUrl }) => `${path}/`.startsWith(`${apiUrl.pathname}/`)) ?? atHost[0];
    if (api) return { service: api };
    for (const service of services) {
      const instance = this.instances
        .peek(keyOf(grant, service.serviceId))
        ?.find((each) => each.host === host);
      if (instance) return { service, instance: instance.name };
    }
    return undefined;
  }

  /** Asks OSC anew, since the host may have been made a moment ago, through another replica or none. */
  private async search(call: ProxyCall, grant: StoredToken): Promise<Owner | undefined> {
    const { target, request } = call;
    const { caller } = request;
    const since = performance.now() - (this.mayLookAfresh(call, grant) ? 0 : RECENT_MS / FRESH_PER_HOST);
    // An instance's host has its service's id as the second label. That only says in which list to look.
    const isNamed = ({ serviceId }: Subscription): boolean => serviceId === target.host.split('.')[1];
    let services = this.subscriptions.peek(keyOf(grant));
    if (!services?.some(isNamed))
      services = await this.subscriptions.get(
        keyOf(grant),
        () => this.loadSubscriptions(grant),
        since,
        grant.id,
      );
    const known = this.known(target, grant, services);
    if (known) return known;

    const named = services.find(isNamed);
    if (named) requireOscService(caller, named.serviceId);
    if (named) return this.findAmong([named], call, grant, since);
    const allowed = services.filter(({ serviceId }) => mayUseOscService(caller, serviceId));
    const likeliest = likeliestFirst(allowed, target.host).slice(0, MAX_SERVICES_SEARCHED);
    return this.findAmong(likeliest, call, grant, performance.now() - SEARCH_AGAIN_MS);
  }

  /** Counted for each caller, so that one which polls does not make another's answer older. */
  private mayLookAfresh({ request, target }: ProxyCall, grant: StoredToken): boolean {
    const asker = `${grant.id} ${request.caller.id}`;
    return (
      this.freshLooks.take(`${asker} ${target.host}`, FRESH_PER_HOST) === 0 &&
      this.freshLooks.take(asker, FRESH_PER_CONNECTION) === 0
    );
  }

  private async findAmong(
    services: Subscription[],
    call: ProxyCall,
    grant: StoredToken,
    since: number,
  ): Promise<Owner | undefined> {
    let outage: Error | undefined;
    const findIn = async (service: Subscription): Promise<Owner | undefined> => {
      const instances = await this.instances
        .get(keyOf(grant, service.serviceId), () => this.loadInstances(grant, service), since, grant.id)
        .catch((error: Error) => void (outage = error));
      const instance = instances?.find(({ host }) => host === call.target.host);
      return instance && { service, instance: instance.name };
    };
    for (let start = 0; start < services.length; start += SEARCHED_AT_ONCE) {
      await call.request.caller.confirm();
      if (call.ended) return undefined;
      const found = (await Promise.all(services.slice(start, start + SEARCHED_AT_ONCE).map(findIn))).find(
        Boolean,
      );
      if (found) return found;
    }
    if (outage) throw outage;
    return undefined;
  }

  private async loadSubscriptions(grant: StoredToken): Promise<Subscription[]> {
    const listed = await this.serviceTokens.withOneRetry(grant, (pat) =>
      this.platform.subscriptions(this.reader.open(pat)),
    );
    return listed.flatMap((entry) => {
      const [serviceId, apiUrl] = [fieldOf(entry, 'serviceId'), trustedUrl(fieldOf(entry, 'apiUrl'))];
      const runsJobs = fieldOf(entry, 'serviceType') === 'job';
      return apiUrl && matches(SERVICE_ID, serviceId) ? { serviceId, apiUrl, runsJobs } : [];
    });
  }

  private async loadInstances(grant: StoredToken, { serviceId, apiUrl }: Subscription): Promise<Instance[]> {
    try {
      const listed = await this.serviceTokens.withHeld(grant, serviceId, (token) =>
        this.platform.instancesAt(apiUrl.href, token),
      );
      return listed.flatMap((instance) => {
        const host = trustedUrl(fieldOf(instance, 'url'))?.host;
        return host ? { host, name: String(fieldOf(instance, 'name')) } : [];
      });
    } catch (error) {
      if (error instanceof Problem && ['unknown_service', 'service_refused'].includes(error.code)) return [];
      if (error instanceof NoInstanceListError) return [];
      throw error;
    }
  }
}
