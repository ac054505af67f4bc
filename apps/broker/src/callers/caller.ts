import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import type { Actor } from '../events/event.js';
import type { RuleList } from './proxy-rules.js';

export const SCOPES = [
  'proxy',
  'proxy:secrets',
  'tokens:read',
  'service-tokens:read',
  'connections:read',
  'connections:link',
  'connections:write',
  'metrics:read',
  'admin',
] as const;

export type Scope = (typeof SCOPES)[number];

/** What a caller may do. An empty list of providers or services means all. */
export interface Powers {
  scopes: readonly string[];
  providers: readonly string[];
  oscServices: readonly string[];
  /** A call through the proxy must be allowed by each of these lists. With none, the provider alone limits it. */
  proxyRules: readonly RuleList[];
  /** The one user that it acts for, and perhaps their one workspace. */
  userId?: string;
  workspace?: string;
}

/** Whoever presented an API key, a user key or a JWT. A user key has the id and name of its minter. */
export interface Caller extends Actor, Powers {
  /** Requests a second, on each replica. */
  rateLimit?: number;
  /** When an API key or a JWT expires, in milliseconds. */
  expiresAt?: number;
  /** When a user key or a session was made, in milliseconds on the database's clock. */
  issuedAt?: number;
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

export function hasScope({ scopes }: Powers, scope: Scope): boolean {
  return scopesThatGrant(scope).some((granting) => scopes.includes(granting));
}

export function mayUseProvider({ providers }: Powers, provider: string): boolean {
  return providers.length === 0 || providers.includes(provider);
}

export function mayUseOscService({ oscServices }: Powers, serviceId: string): boolean {
  return oscServices.length === 0 || oscServices.includes(serviceId);
}

/** Why an operator may not give these powers, starting with the field at fault. */
export function faultInPowers(
  asked: Pick<Powers, 'scopes'> &
    Partial<Record<'providers' | 'oscServices' | 'proxyRules', readonly string[]>>,
): string | undefined {
  const { scopes, providers = [], oscServices = [], proxyRules = [] } = asked;
  if (scopes.includes('admin') && providers.length + oscServices.length + proxyRules.length > 0)
    return 'scopes must not hold admin in a limited key: it could make itself an unlimited one.';
  if (proxyRules.length > 0 && !scopes.includes('proxy'))
    return 'proxyRules need the scope proxy: they limit nothing else.';
  return undefined;
}
