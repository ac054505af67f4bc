// Stores a key so that no replica ever takes it for a wider one than it is.
import { ALL_LIMITS, applies, byLimit, type LimitValues } from './permissions.js';
import { LIMITS } from './schema.js';

/** Each has a column or field of its own, which earlier releases read. Every later limit is in `furtherLimits`. */
type FirstLimit = 'providers' | 'oscServices' | 'proxyRules' | 'rateLimit';

/** Those releases would overlook `furtherLimits`, so a key that has any is stored under a hash that they never look up. */
const HASH_PREFIX = 'limited:';

export interface StoredLimits extends Pick<LimitValues, FirstLimit> {
  furtherLimits?: unknown;
}

export function toStored<Values extends LimitValues>(
  hash: string,
  values: Values,
): Pick<Values, FirstLimit> & { keyHash: string; furtherLimits?: object } {
  const { providers, oscServices, proxyRules, rateLimit } = values;
  const first = { providers, oscServices, proxyRules, rateLimit };
  const further = ALL_LIMITS.filter(({ name }) => !(name in first) && applies(values[name]));
  if (further.length === 0) return { keyHash: hash, ...first };
  const furtherLimits = Object.fromEntries(further.map(({ name }) => [name, values[name]]));
  return { keyHash: HASH_PREFIX + hash, ...first, furtherLimits };
}

export function storedLimits(stored: StoredLimits): LimitValues {
  const values: LimitValues = { ...stored, ...(stored.furtherLimits as object) };
  return byLimit(({ name }) => values[name] ?? undefined);
}

/** A later release made the key. This one cannot enforce the limit, and so must refuse the key. */
export function hasUnknownLimit({ furtherLimits }: StoredLimits): boolean {
  return Object.keys(furtherLimits ?? {}).some((name) => !Object.hasOwn(LIMITS, name));
}

/** One result per hash, under whichever form of it the key is stored. */
export async function findStored<Row extends { keyHash: string }>(
  hashes: string[],
  select: (keyHashes: string[]) => Promise<Row[]>,
): Promise<(Row | undefined)[]> {
  const rows = await select(hashes.flatMap((hash) => [hash, HASH_PREFIX + hash]));
  const byHash = new Map(rows.map((row) => [row.keyHash, row]));
  return hashes.map((hash) => byHash.get(hash) ?? byHash.get(HASH_PREFIX + hash));
}
