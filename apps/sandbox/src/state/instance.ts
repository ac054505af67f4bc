import { randomUUID } from 'node:crypto';
import { Refusal } from '../refusal.js';
import type { SandboxSettings } from '../settings.js';
import type { Service } from './catalog.js';
import type { Collection } from './collection.js';

export interface InstanceOptions {
  name: string;
  [option: string]: unknown;
}

export interface Secret {
  secretName: string;
  secretData: string;
}

export type Health = 'starting' | 'running' | 'stopped' | 'failed';
export type Pace = Pick<SandboxSettings, 'startSeconds' | 'jobSeconds'>;

export interface InstanceEvent {
  id: string;
  type: string;
  actor: string;
  outcome: string;
  count: number;
  firstAt: string;
  lastAt: string;
}

const SECRET_REFERENCE = /\{\{secrets\.([^{}]+)\}\}/g;
const MAX_EVENTS = 200;

/** An instance or a job. It has no timers: its state follows from the time at which it was last started. */
export class Instance {
  replicas = 1;
  /** The one that a workspace begins with costs nothing. */
  free = false;
  /** Set if it runs one of My Apps. */
  app?: Record<string, unknown>;
  /** Its options as it read them when it started, with the secrets' values. */
  environment: Record<string, unknown> = {};
  /** Newest first. */
  readonly events: InstanceEvent[] = [];
  private missingSecret?: string;
  private startedAt = 0;
  private readyAt = 0;
  private endsAt = Infinity;

  constructor(
    readonly service: Service,
    public options: InstanceOptions,
    private readonly secrets: Collection<Secret>,
  ) {
    this.check(options);
  }

  get name(): string {
    return this.options.name;
  }

  get health(): Health {
    if (this.missingSecret !== undefined) return 'failed';
    if (this.replicas === 0 || Date.now() >= this.endsAt) return 'stopped';
    return Date.now() < this.readyAt ? 'starting' : 'running';
  }

  get jobStatus(): string {
    if (this.health === 'failed') return 'Failed';
    return Date.now() >= this.endsAt ? 'Complete' : 'Running';
  }

  /** `cause` is the type of the event. */
  start(cause: string, { startSeconds, jobSeconds }: Pace): this {
    this.startedAt = Date.now();
    this.readyAt = this.startedAt + startSeconds * 1000;
    if (this.service.type === 'job') this.endsAt = this.readyAt + jobSeconds * 1000;
    this.missingSecret = this.secretMissingFrom(this.options);
    const resolved = (value: unknown): unknown =>
      typeof value === 'string'
        ? value.replace(
            SECRET_REFERENCE,
            (whole, name: string) => this.secrets.find(name)?.secretData ?? whole,
          )
        : value;
    this.environment = Object.fromEntries(
      Object.entries(this.options).map(([name, value]) => [name, resolved(value)]),
    );
    const at = new Date(this.startedAt).toISOString();
    const outcome = this.missingSecret === undefined ? 'success' : 'failure';
    this.events.unshift({
      id: randomUUID(),
      type: cause,
      actor: 'user',
      outcome,
      count: 1,
      firstAt: at,
      lastAt: at,
    });
    this.events.splice(MAX_EVENTS);
    return this;
  }

  update(changes: Record<string, unknown>, pace: Pace): void {
    const options = { ...this.options, ...changes, name: this.name };
    this.check(options);
    this.options = options;
    this.start('update', pace);
  }

  /** Of all its replicas together. */
  msRunBetween(from: number, to: number): number {
    if (this.missingSecret !== undefined) return 0;
    return this.replicas * Math.max(0, Math.min(to, this.endsAt) - Math.max(from, this.readyAt));
  }

  /** Since its last start. */
  log(): string {
    const lines: [number, string][] = [[this.startedAt, `Starting ${this.service.id} as ${this.name}`]];
    for (const name of secretsNamedIn(this.options))
      lines.push([this.startedAt, `Reading the secret ${name}`]);
    if (this.missingSecret === undefined) lines.push([this.readyAt, 'Running'], [this.endsAt, 'Complete']);
    else lines.push([this.startedAt, `Failed: there is no secret ${this.missingSecret}`]);
    return lines
      .filter(([at]) => at <= Date.now())
      .map(([at, text]) => `${new Date(at).toISOString()} ${text}\n`)
      .join('');
  }

  private check(options: InstanceOptions): void {
    const lacking = this.service.options.find(
      ({ name, mandatory }) => mandatory && (options[name] ?? '') === '',
    );
    if (lacking) throw new Refusal(400, 'invalid_request', `The option ${lacking.name} is mandatory`);
    const missing = this.secretMissingFrom(options);
    if (missing !== undefined)
      throw new Refusal(400, 'invalid_request', `${this.service.id} has no secret ${missing}`);
  }

  private secretMissingFrom(options: InstanceOptions): string | undefined {
    return secretsNamedIn(options).find((name) => !this.secrets.find(name));
  }
}

function secretsNamedIn(options: InstanceOptions): string[] {
  return Object.values(options).flatMap((value) =>
    typeof value === 'string' ? [...value.matchAll(SECRET_REFERENCE)].map((match) => match[1]!) : [],
  );
}
