import type { Cap } from '../../callers/permissions/caps.js';
import { counted } from '../../callers/permissions/words.js';
import { Problem } from '../../server/http/problem.js';

/** An instance or a job that exists, or may soon. */
export interface Instance {
  serviceId: string;
  name: string;
  replicas: number;
}

/** The instances of some services whose names start alike. */
export type Extent = Pick<Cap, 'prefix' | 'services'>;

export function isWithin({ prefix, services }: Extent, { serviceId, name }: Instance): boolean {
  return name.startsWith(prefix) && services.includes(serviceId);
}

export function isSame(one: Instance, other: Instance): boolean {
  return one.name === other.name && one.serviceId === other.serviceId;
}

/** A name counts once however often it occurs, with the most replicas that it may have, and one at least. */
function countWithin(cap: Cap, instances: Instance[]): number {
  const most = new Map<string, number>();
  for (const { serviceId, name, replicas } of instances.filter((each) => isWithin(cap, each))) {
    const key = `${serviceId} ${name}`;
    most.set(key, Math.max(most.get(key) ?? 1, replicas));
  }
  return [...most.values()].reduce((sum, replicas) => sum + replicas, 0);
}

/** `reserved` is all that has counted at any time since `listed` was asked for. The first cap is the key's own. */
export function requireRoom(caps: Cap[], wanted: Instance, listed: Instance[], reserved: Instance[]): void {
  for (const cap of caps) {
    const taken = countWithin(cap, [...listed, ...reserved]);
    const needed = countWithin(cap, [...listed, ...reserved, wanted]);
    const unlisted = taken - countWithin(cap, listed);
    // Past the cap, as when the user has made more, a call that adds nothing passes if nothing else is under way.
    const isHarmless = needed === taken && !reserved.some((each) => isWithin(cap, each));
    if (needed <= cap.max || isHarmless) continue;
    const whose = cap === caps[0] ? "This key's maxInstances" : "The maxInstances of this key's minter";
    const pending = ` That includes ${unlisted} that OSC does not list yet, each for ten minutes at most.`;
    throw new Problem(
      'limit_reached',
      `${whose} allows ${counted(cap.max, 'instance')} named ${cap.prefix}…, counting each replica. ` +
        `The workspace has ${taken}, and this call would make it ${needed}.${unlisted > 0 ? pending : ''}`,
    );
  }
}
