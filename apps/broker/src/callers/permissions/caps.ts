import type { Permissions } from './permissions.js';

/** At most `max` instances in a workspace, of those in `services` whose name starts with `prefix`. */
export interface Cap {
  max: number;
  prefix: string;
  services: readonly string[];
}

/** A minted key may count fewer names than its minter does, so its own cap does not imply the minter's. */
export function capsOf({ maxInstances, instancePrefix, oscServices, minterCaps = [] }: Permissions): Cap[] {
  if (maxInstances === undefined) return [];
  return [{ max: maxInstances, prefix: instancePrefix ?? '', services: oscServices }, ...minterCaps];
}
