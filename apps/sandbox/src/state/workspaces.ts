import { LRUCache } from 'lru-cache';
import { Refusal } from '../refusal.js';
import type { SandboxSettings } from '../settings.js';
import { STARTER_SERVICE, type Service } from './catalog.js';
import { Collection } from './collection.js';
import { Instance, type InstanceOptions, type Secret } from './instance.js';

export const PLANS = ['FREE', 'PERSONAL', 'PROFESSIONAL', 'BUSINESS', 'ENTERPRISE'] as const;
export type Plan = (typeof PLANS)[number];

const HOUR_MS = 3600_000;

export class Workspace {
  suspended = false;
  plan: Plan = 'PROFESSIONAL';
  tokens = 300;
  /** This and the next three are keyed by `keyOf`. */
  readonly suspendedInstances = new Collection<{ instance: Instance; suspendedAt: string }>(
    'suspended instance',
  );
  readonly tags = new Collection<{ resourceType: string; tags: string[] }>('tagged resource');
  readonly backupPolicies = new Collection<{ enabled: boolean; lastBackupAt?: number }>('backup policy');
  readonly domains = new Collection<object>('domain');
  readonly pages = new Collection<Record<string, unknown>>('page');
  private readonly subscriptions = new Map<Service, Collection<Instance>>();
  private readonly secrets = new Map<Service, Collection<Secret>>();
  private chargedUntil = Date.now();

  constructor(private readonly settings: SandboxSettings) {
    this.subscribe(STARTER_SERVICE);
    this.create(STARTER_SERVICE, { name: 'welcome' }, { ...settings, startSeconds: 0 }).free = true;
  }

  subscribe(service: Service): void {
    if (!this.subscriptions.has(service)) this.subscriptions.set(service, new Collection(service.type));
  }

  unsubscribe(service: Service): void {
    this.subscriptions.delete(service);
  }

  subscribedServices(): Service[] {
    return [...this.subscriptions.keys()];
  }

  instancesOf(service: Service): Collection<Instance> {
    const instances = this.subscriptions.get(service);
    if (!instances)
      throw new Refusal(403, 'not_subscribed', `The workspace has no ${service.id} subscription`);
    return instances;
  }

  allInstances(): Instance[] {
    return [...this.subscriptions.values()].flatMap((instances) => instances.list());
  }

  secretsOf(service: Service): Collection<Secret> {
    if (!this.secrets.has(service)) this.secrets.set(service, new Collection('secret'));
    return this.secrets.get(service)!;
  }

  create(service: Service, options: InstanceOptions, pace = this.settings): Instance {
    const instance = new Instance(service, options, this.secretsOf(service));
    return this.instancesOf(service).add(options.name, instance).start('create', pace);
  }

  /** As OSC does: it leaves the service's list, and keeps its options. */
  suspendInstance(service: Service, name: string): void {
    const instance = this.instancesOf(service).get(name);
    this.suspendedInstances.put(keyOf(service.id, name), { instance, suspendedAt: new Date().toISOString() });
    this.instancesOf(service).remove(name);
  }

  resumeInstance(service: Service, name: string): void {
    const { instance } = this.suspendedInstances.get(keyOf(service.id, name));
    this.instancesOf(service).add(name, instance).start('resume', this.settings);
    this.suspendedInstances.remove(keyOf(service.id, name));
  }

  /** Comes before every change, so that the instances are as they have been since the last charge. */
  charge(): this {
    const now = Date.now();
    for (const instance of this.allInstances())
      if (!instance.free)
        this.tokens -=
          (instance.msRunBetween(this.chargedUntil, now) / HOUR_MS) * this.settings.tokensPerHour;
    this.chargedUntil = now;
    return this;
  }
}

export function keyOf(...parts: (string | undefined)[]): string {
  return JSON.stringify(parts);
}

/** A workspace exists from the moment it is first named. */
export class Workspaces {
  private readonly byName = new LRUCache<string, Workspace>({
    max: 20_000,
    memoMethod: () => new Workspace(this.settings),
  });

  constructor(private readonly settings: SandboxSettings) {}

  get(name: string): Workspace {
    return this.byName.memo(name).charge();
  }

  requireActive(name: string): Workspace {
    const workspace = this.get(name);
    if (workspace.suspended) throw new Refusal(403, 'access_denied', 'The workspace is suspended');
    return workspace;
  }
}
