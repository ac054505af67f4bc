import { printable } from '#providers';
import { Problem } from '../../server/http/problem.js';
import { hasScope, mayDo } from '../caller.js';
import { SHOWING_A_TOKEN } from '../osc-operations.js';
import { capsOf } from './caps.js';
import type { Limit } from './limit.js';
import {
  byLimit,
  faultInBoundScopes,
  faultInPermissions,
  type HeldLimits,
  type Permissions,
  type Scope,
  type WrittenLimits,
} from './permissions.js';

function beyondMinter(field: string, value: string): Problem {
  return new Problem(
    'forbidden',
    `${field} holds ${printable(value, 100)}, which is more than this key has.`,
    { quotesCaller: true },
  );
}

/** A new key's limit: its minter's, unless it asks for a tighter one. Throws if it asks for more. */
export function narrowLimit<Written, Held>(
  name: string,
  limit: Limit<Written, Held>,
  own: Held,
  asked: Written | undefined,
): Held {
  if (asked === undefined) return own;
  const excess = limit.excess(own, asked);
  if (!excess) return limit.narrow ? limit.narrow(own, asked) : limit.hold(asked);
  if ('holds' in excess) throw beyondMinter(name, excess.holds);
  throw new Problem('forbidden', `${name} must ${excess.must}.`);
}

/** The permissions of a minted key. Throws if any that is asked for is not the minter's to give. */
export function narrow(minter: Permissions, asked: WrittenLimits & { scopes: Scope[] }): Permissions {
  const fault = faultInBoundScopes(asked.scopes) ?? faultInPermissions(asked, minter);
  if (fault) throw new Problem('invalid_request', fault);
  const lacking = asked.scopes.find((scope) => !hasScope(minter, scope));
  if (lacking) throw beyondMinter('scopes', lacking);
  const minterCaps = capsOf(minter);
  const key = {
    scopes: [...new Set(asked.scopes)],
    ...byLimit<HeldLimits>((limit) => narrowLimit(limit.name, limit, minter[limit.name], asked[limit.name])),
    ...(minterCaps.length > 0 && { minterCaps }),
  };
  // A minter may lack these without having any oscOperations to compare with.
  const gained = SHOWING_A_TOKEN.find((operation) => mayDo(key, operation) && !mayDo(minter, operation));
  if (gained) throw beyondMinter('oscOperations', gained);
  return key;
}
