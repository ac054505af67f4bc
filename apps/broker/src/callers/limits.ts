// What a route reaches, and whether a caller's limits allow it.
import type { Type } from '@nestjs/common';
import { OSC } from '#providers';
import { bareId } from '../server/apps/user-id.js';
import { Problem } from '../server/http/problem.js';
import { type Caller, hasScope, mayDo, mayUseProvider } from './caller.js';
import { type OscOperation, SHOWING_A_TOKEN } from './osc-operations.js';
import type { Scope } from './permissions/permissions.js';
import { type Destination, rulesAllow } from './proxy-rules.js';

/** The fields of a request's path, query and body that limits are about. */
export interface Named {
  provider?: string;
  serviceId?: string;
  workspace?: string;
  userId?: string;
}

/** What a call reaches, by its checked input. */
export interface Reach extends Pick<Named, 'provider' | 'serviceId'> {
  /** Each part that may name a user. The Gatekeeper puts the caller's application before that id. */
  userInputs: Named[];
  /** The part from which the handler reads the workspace, if it takes one. */
  workspaceInput?: Named;
  /** What a `ProviderLookup` is given. */
  input?: unknown;
}

export interface StoredOwner {
  provider: string;
  app?: string;
}

export interface ProviderLookup<Input = never> {
  /** Whose the stored thing that the input names is. Undefined if there is no such thing. */
  ownerOf(input: Input): Promise<StoredOwner | undefined>;
  /** The refusal for a thing that does not exist, which is also what another application is told. */
  readonly unknown: Problem;
}

export interface Limits {
  provider:
    | 'none'
    /** The input's `provider`, or OSC if it names none. It has to be configured. */
    | 'configured'
    /** The input's `provider`, which may have been removed from the settings. */
    | 'named'
    /** A list, which leaves out what the caller may not see. The input's `provider` narrows it. */
    | 'listed'
    | 'every'
    | { storedIn: Type<ProviderLookup> };
  /** The input's `serviceId`; or every service, where the route hands out a PAT. */
  oscService?: 'named' | 'every';
  /** It reaches only the user in its path. Any other route is closed to a caller that is bound to a user. */
  user?: 'named';
}

export const UNLIMITED: Limits = { provider: 'none' };

export function requireScope(caller: Caller, scope: Scope): void {
  if (hasScope(caller, scope)) return;
  throw new Problem('forbidden', `This API key or token lacks the scope ${scope}. Use one that has it.`);
}

export function requireProxyRule({ proxyRules }: Caller, destination: Destination): void {
  if (rulesAllow(proxyRules, destination)) return;
  throw new Problem(
    'destination_refused',
    "None of this API key's proxyRules allows this method, host and path.",
  );
}

function requireProvider(caller: Caller, provider: string | undefined): void {
  if (provider === undefined || mayUseProvider(caller, provider)) return;
  throw new Problem('forbidden', `This API key is limited to the providers ${caller.providers.join(', ')}.`);
}

export function requireOscService({ oscServices }: Caller, serviceId: string | undefined): void {
  if (oscServices.length === 0 || (serviceId !== undefined && oscServices.includes(serviceId))) return;
  throw new Problem(
    'forbidden',
    serviceId === undefined
      ? 'This API key is limited to named OSC services. Ask for a service token instead.'
      : `This API key is limited to the OSC services ${oscServices.join(', ')}.`,
  );
}

/** `needed` starts with the call's own operation. */
export function requireOperations(caller: Caller, needed: OscOperation[]): void {
  const lacking = needed.find((operation) => !mayDo(caller, operation));
  if (!lacking) return;
  const what = lacking === needed[0] ? lacking : `${needed[0]}, which also counts as ${lacking}`;
  const rule = SHOWING_A_TOKEN.includes(lacking)
    ? `An instance can see the service token, so a key with limits at OSC needs ${lacking} itself in its oscOperations`
    : `This key's oscOperations allow only ${caller.oscOperations.join(', ')}`;
  throw new Problem('forbidden', `This call is ${what}. ${rule}.`);
}

/** Comes before the input is read, so that a bound caller learns nothing from a route that is not its own. */
export function requireUser({ userId }: Caller, limits: Limits, userInPath: unknown): void {
  if (userId === undefined || (limits.user === 'named' && userInPath === bareId(userId))) return;
  throw new Problem(
    'forbidden',
    limits.user ? 'This key is for another user.' : 'This key is for one user, and may not call this route.',
  );
}

/** `input` is the part of the request that names a workspace, if the route takes one. It gets this one by default. */
export function confineToWorkspace(workspace: string, input: Named | undefined): void {
  if (!input || (input.workspace ??= workspace) !== workspace)
    throw new Problem('forbidden', 'This key is limited to one workspace, and this call is not within it.');
}

export function enforceLimits(caller: Caller, limits: Limits, { provider, serviceId }: Named): void {
  if (limits.provider === 'every' && caller.providers.length > 0) {
    throw new Problem(
      'forbidden',
      'This API key is limited to some providers, and this call covers them all.',
    );
  }
  const reached = limits.provider === 'configured' ? (provider ?? OSC) : provider;
  requireProvider(caller, reached);
  if (limits.oscService && reached === OSC)
    requireOscService(caller, limits.oscService === 'named' ? serviceId : undefined);
}
