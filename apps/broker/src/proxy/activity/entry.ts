// What is recorded of a call, before it has an id.
import { hash } from 'node:crypto';
import type { Caller } from '../../callers/caller.js';
import type { Actor } from '../../events/event.js';

/** Stored, so never renumbered. Each kind is found without reading through a user's other rows. */
export const KINDS = {
  change: 0,
  /** A change by which an instance comes or goes. */
  lifecycle: 1,
  read: 2,
  refusal: 3,
} as const;

/** Stored, so never changed. */
export function laneOf(service: string): number {
  return hash('sha256', service, 'buffer').readInt16BE();
}

/** A path or a name is cut here. */
export const MAX_TEXT = 256;

export const LIFECYCLE_OPERATIONS = ['instance.create', 'instance.delete', 'subscription.remove'];

export interface Outcome {
  /** Upstream's. */
  status?: number;
  /** The broker's. */
  error?: string;
}

export interface Entry extends Outcome {
  caller: Actor & Pick<Caller, 'job'>;
  /** `performance.now()` when the call began. A user who has been erased since then is not named. */
  begunAt: number;
  userId?: string;
  pseudonym?: string;
  provider?: string;
  workspace?: string;
  method?: string;
  host?: string;
  /** The host is the same for every user, so an erasure may leave it. */
  hostIsCommon?: boolean;
  path?: string;
  operation?: string;
  serviceId?: string;
  instance?: string;
  tool?: string;
  decidedBy?: string;
}

/** One row's worth of calls. */
export interface Calls {
  /** The first of them. */
  entry: Entry;
  kind: keyof typeof KINDS;
  /** `performance.now()` at the first. */
  atLocal: number;
  count: number;
  /** A user's calls that have the same one share a row. A change has none. */
  tally?: string;
}
