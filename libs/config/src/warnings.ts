import type { Environment } from './environment.js';
import { nearMiss } from './near-miss.js';

/** Read by Compose, by one command alone, or before the settings are. */
const READ_ELSEWHERE =
  /^(COMPOSE_\w+|PUBLISH_ADDRESS|REPLICAS|TARGET_DATABASE_URL(_FILE)?|CONFIG_DIR|OSC_HOSTNAME)$/;
/** Each gives way to another setting, and is then not read. */
const STAND_INS = /^(APP_URL|CLIENT_ID|CLIENT_SECRET(_FILE)?|(HTTPS?|NO)_PROXY(_FILE)?)$/;
const READ_BY_NODE = /^(NODE_\w+|PG[A-Z]+|OTEL_\w+|TZ)$/;

/** What was typed, lets the broker start, and may not do what was meant. No warning holds a secret's value. */
export class Warnings {
  private readonly warnings = new Set<string>();
  private readonly namesRead = new Set<string>();
  private readonly places = new Map<string, string>();

  warn(warning: string): void {
    this.warnings.add(warning);
  }

  noteRead(name: string): void {
    this.namesRead.add(name);
  }

  noteWritten(name: string, place: string): void {
    this.places.set(name, place);
  }

  placeOf(name: string): string | undefined {
    return this.places.get(name);
  }

  /** Complete only once the providers and callers have been read, since their files use variables too. */
  all(environment: Environment): string[] {
    const unread = Object.keys(environment).filter(
      (name) => environment[name]?.trim() && !this.namesRead.has(name) && !READ_ELSEWHERE.test(name),
    );
    return [...this.warnings, ...unread.flatMap((name) => this.aboutUnread(name) ?? [])];
  }

  /** The environment is full of other programs' variables, so only a near miss is reported there. */
  private aboutUnread(name: string): string | undefined {
    const place = this.places.get(name);
    const ignored = `${place ? `${place}: ` : ''}${name} has no effect`;
    if (STAND_INS.test(name)) return place && `${ignored}, since the setting that outranks it is set too.`;
    const stem = name.replace(/_FILE$/, '');
    if (this.namesRead.has(stem)) return `${ignored}: only a secret is read from a file. Set ${stem} itself.`;
    const meant = nearMiss(place ? name.replace(/^(OSC_)?BROKER_/, '') : name, this.namesRead);
    if (meant) return `${ignored}. Did you mean ${meant}?`;
    if (!place) return undefined;
    if (READ_BY_NODE.test(name)) return `${ignored} in this file: set it in the environment.`;
    // A line of a key that was wrapped can pass for a name.
    const shown = /^[A-Z][A-Z0-9_]*$/.test(name) ? ignored : `${place} has no effect`;
    return `${shown}: it is no setting, and no providers or callers file uses it.`;
  }
}
