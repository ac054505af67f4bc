import { printable } from '#providers';
import { Problem } from '../../server/http/problem.js';
import { faultInPowers, hasScope, type Powers } from '../caller.js';
import { covers, parseRules } from '../proxy-rules.js';
import type { NewUserKey } from './user-keys.dto.js';

function beyondMinter(field: string, value: string): Problem {
  return new Problem(
    'forbidden',
    `${field} holds ${printable(value, 100)}, which is more than this key has.`,
    { quotesCaller: true },
  );
}

function within(field: string, own: readonly string[], asked?: string[]): readonly string[] {
  const beyond = asked?.find((value) => own.length > 0 && !own.includes(value));
  if (beyond !== undefined) throw beyondMinter(field, beyond);
  return asked ?? own;
}

/** The powers of a key for one user. Throws if any that is asked for is not the minter's to give. */
export function narrow(minter: Powers, userId: string, asked: NewUserKey): Powers {
  const fault = faultInPowers(asked);
  if (fault) throw new Problem('invalid_request', fault);
  const lacking = asked.scopes.find((scope) => !hasScope(minter, scope));
  if (lacking) throw beyondMinter('scopes', lacking);
  const rules = asked.proxyRules && parseRules(asked.proxyRules);
  const wider = rules?.find((rule) => !minter.proxyRules.every((list) => covers(list, rule)));
  if (wider) throw beyondMinter('proxyRules', wider.text);
  return {
    userId,
    workspace: asked.workspace,
    scopes: [...new Set(asked.scopes)],
    providers: within('providers', minter.providers, asked.providers),
    oscServices: within('oscServices', minter.oscServices, asked.oscServices),
    // The minter's rules go on applying, so that safety does not rest on the comparison above.
    proxyRules: rules ? [...minter.proxyRules, rules] : minter.proxyRules,
  };
}
