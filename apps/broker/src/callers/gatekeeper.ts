import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { RateLimiter } from '#concurrency';
import type { ProviderDefinition } from '#providers';
import { PAST_RATE_LIMIT, Problem, UNKNOWN_PROVIDER } from '../server/http/problem.js';
import { PROVIDER_DEFINITIONS } from '../server/runtime/runtime.js';
import { type Caller, hasScope } from './caller.js';
import { qualifyUsers } from './isolation.js';
import { LastUses } from './last-uses.js';
import {
  confineToWorkspace,
  enforceLimits,
  type Limits,
  type ProviderLookup,
  type Reach,
  requireScope,
  requireUser,
} from './limits.js';
import type { Scope } from './permissions/permissions.js';

/** Who may make a call, and how a caller's limits apply to it. */
export interface Access {
  scope: Scope | 'any';
  limitedBy: Limits;
  /** Counted apart under `rateLimit`, so that a busy job cannot keep its minter from ending it. */
  endsJobs?: boolean;
}

/** For what the user decides, which covers all of their providers. */
export const MANAGE_ACCESS: Access = {
  scope: 'access:manage',
  limitedBy: { provider: 'every', user: 'named' },
};

const ONLY_THE_GATEWAY = new Problem(
  'forbidden',
  'This key is for an agent, and reaches only the MCP gateway.',
);

/** Every call passes here, whatever its credential and entrance: rate, scope, user, input and limits, in that order. */
@Injectable()
export class Gatekeeper {
  private readonly providerNames: Set<string>;
  private readonly rates = new RateLimiter({ windowMs: 1000 });
  private readonly endings = new RateLimiter({ windowMs: 1000 });

  constructor(
    private readonly lastUses: LastUses,
    private readonly modules: ModuleRef,
    @Inject(PROVIDER_DEFINITIONS) definitions: ProviderDefinition[],
  ) {
    this.providerNames = new Set(definitions.map(({ name }) => name));
  }

  /** Throws or rejects unless the call is allowed. `readInput` checks the input, and says what it reaches. `userId` is as the caller wrote it. */
  admit(caller: Caller, access: Access, userId: unknown, readInput: () => Reach): Promise<void> | void {
    this.lastUses.note(caller.id);
    // A user key has its minter's id, and so shares its limit.
    const rates = access.endsJobs && caller.userId === undefined ? this.endings : this.rates;
    if (caller.rateLimit !== undefined && rates.take(caller.id, caller.rateLimit) > 0) throw PAST_RATE_LIMIT;
    return this.permit(caller, access, userId, readInput);
  }

  /** All but the rate, for one of the calls that an admitted request is made of. */
  permit(
    caller: Caller,
    { scope, limitedBy }: Access,
    userId: unknown,
    readInput: () => Reach,
  ): Promise<void> | void {
    if (scope !== 'any') requireScope(caller, scope);
    else if (caller.userId !== undefined && hasScope(caller, 'mcp')) throw ONLY_THE_GATEWAY;
    requireUser(caller, limitedBy, userId);

    const reach = readInput();
    qualifyUsers(caller, reach.userInputs);
    if (caller.workspace !== undefined) confineToWorkspace(caller.workspace, reach.workspaceInput);
    if (typeof limitedBy.provider === 'object') {
      const store = this.modules.get<ProviderLookup<unknown>>(limitedBy.provider.storedIn, { strict: false });
      return store.ownerOf(reach.input).then((owner) => {
        if (owner && owner.app !== caller.app) throw store.unknown;
        enforceLimits(caller, limitedBy, { ...reach, provider: owner?.provider });
      });
    }
    if (limitedBy.provider === 'configured' && reach.provider && !this.providerNames.has(reach.provider))
      throw UNKNOWN_PROVIDER;
    enforceLimits(caller, limitedBy, reach);
  }
}
