import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import type { Actor } from '../events/event.js';
import { allowsOperation, ALWAYS_ALLOWED, type OscOperation, SHOWING_A_TOKEN } from './osc-operations.js';
import { isConfined, type Permissions, type Scope } from './permissions/permissions.js';

/** Whoever presented an API key, a user key or a JWT. A user key has the id and name of its minter. */
export interface Caller extends Omit<Actor, 'app'>, Permissions {
  /** When an API key or a JWT expires, in milliseconds. */
  expiresAt?: number;
  /** When a user key or a session was made, in milliseconds on the database's clock. */
  issuedAt?: number;
  /** Set for a user key. */
  job?: { id: string; name: string | null };
  /** Which of its issuer's keys signed the JWT, or the JWT that minted it. */
  signer?: string;
  /** Returns nothing if the credential is known to be good still. Otherwise it asks, and rejects if it has ended. */
  confirm(): Promise<void> | undefined;
}

declare module 'fastify' {
  interface FastifyRequest {
    caller?: Caller;
  }
}

export const CurrentCaller = createParamDecorator(
  (_: unknown, context: ExecutionContext) => context.switchToHttp().getRequest<FastifyRequest>().caller,
);

/** Whose share of a limited resource a request counts towards, so that one user cannot use up a service's. */
export function shareOf({ id, userId }: Pick<Caller, 'id' | 'userId'>): string {
  return userId === undefined ? id : `${id} ${userId}`;
}

/** A user key or a session does not reach a connection that its user has disconnected since, even once they are back. */
export function predates({ issuedAt }: Pick<Caller, 'issuedAt'>, notBefore: number | null): boolean {
  return issuedAt !== undefined && notBefore !== null && issuedAt <= notBefore;
}

/** `connections:write` is `connections:link`, and also the power to import and to erase. */
export function scopesThatGrant(scope: Scope): Scope[] {
  return scope === 'connections:link' ? [scope, 'connections:write'] : [scope];
}

export function hasScope({ scopes }: Permissions, scope: Scope): boolean {
  return scopesThatGrant(scope).some((granting) => scopes.includes(granting));
}

export function mayUseProvider({ providers }: Permissions, provider: string): boolean {
  return providers.length === 0 || providers.includes(provider);
}

export function mayUseOscService({ oscServices }: Permissions, serviceId: string): boolean {
  return oscServices.length === 0 || oscServices.includes(serviceId);
}

/** The one service whose keys, activity or approvals it may see. Undefined if it manages all of a user's access. */
export function onlyServiceOf(caller: Caller): string | undefined {
  return hasScope(caller, 'access:manage') && caller.providers.length === 0 ? undefined : caller.name;
}

export function mayUseMcpProfile(
  { mcpProfiles }: Pick<Permissions, 'mcpProfiles'>,
  profile: string,
): boolean {
  return mcpProfiles.length === 0 || mcpProfiles.includes(profile);
}

export function mayDo(permissions: Permissions, operation: OscOperation): boolean {
  const { oscOperations } = permissions;
  if (oscOperations.length === 0) return !SHOWING_A_TOKEN.includes(operation) || !isConfined(permissions);
  return ALWAYS_ALLOWED.includes(operation) || oscOperations.some((each) => allowsOperation(each, operation));
}
