import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { Problem } from '../http/problem.js';

export const SCOPES = [
  'tokens:read',
  'service-tokens:read',
  'connections:read',
  'connections:write',
  'metrics:read',
  'admin',
] as const;

export type Scope = (typeof SCOPES)[number];

/** Whoever presented an API key. An empty list of providers or services means all. */
export interface Caller {
  id: string;
  name: string;
  scopes: readonly string[];
  providers: readonly string[];
  oscServices: readonly string[];
}

declare module 'fastify' {
  interface FastifyRequest {
    caller?: Caller;
  }
}

export const CurrentCaller = createParamDecorator(
  (_: unknown, context: ExecutionContext) => context.switchToHttp().getRequest<FastifyRequest>().caller,
);

export function mayUseProvider({ providers }: Caller, provider: string): boolean {
  return providers.length === 0 || providers.includes(provider);
}

export function requireProvider(caller: Caller, provider: string): void {
  if (mayUseProvider(caller, provider)) return;
  throw new Problem('forbidden', `This API key is limited to the providers ${caller.providers.join(', ')}.`);
}
