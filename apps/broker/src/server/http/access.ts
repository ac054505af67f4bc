import { applyDecorators } from '@nestjs/common';
import { RouteConfig } from '@nestjs/platform-fastify';
import { ApiExcludeEndpoint, ApiOperation } from '@nestjs/swagger';
import type { FastifyReply, onRequestHookHandler } from 'fastify';
import type { Settings } from '#config';
import type { ProblemCode } from './problem.js';

export interface AccessRule {
  /** Who a route is for, which decides its listener, headers and limits. */
  audience: 'service' | 'forward' | 'agent' | 'browser' | 'console' | 'probe' | 'docs';
  scope?: string;
  /** For a service route. One that takes no body refuses any but an empty one. */
  takesBody?: boolean;
  /** Hooks of its own, in place of those that prepare its body. */
  hooks?: (settings: Settings) => onRequestHookHandler[];
  /** Frontends on the allowed origins may call it with their cookies. */
  cors?: boolean;
  /** A constant file: on both listeners, and free of the rate limit, whose own page needs it. */
  asset?: boolean;
  /** Refusals are always shown as a page. Otherwise only to a browser that is navigating, or never. */
  errorPage?: boolean | 'never';
  /** Too frequent for a log line each, unless the level is debug. */
  quiet?: boolean;
  /** Quiet, and counted and timed as a token read. */
  tokenRead?: boolean;
}

/** The user and the connection that a call asked for, which need not exist. */
export interface Concerned {
  userId?: string;
  provider?: string;
  workspace?: string;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: AccessRule;
  }
  interface FastifyInstance {
    /** Hears of every request that is refused, fails or breaks off. */
    recordFailure(reply: FastifyReply, error: unknown): void;
  }
  interface FastifyRequest {
    problemCode?: ProblemCode;
    problemCause?: string;
    /** Only set for a call that failed. */
    concerned?: Concerned;
  }
}

/** A route that people's browsers visit. Without a summary it stays out of the OpenAPI document. */
export function BrowserRoute(
  summary?: string,
  rule: Pick<AccessRule, 'cors' | 'errorPage' | 'asset' | 'hooks'> = {},
): MethodDecorator {
  return applyDecorators(
    RouteConfig({ access: { audience: 'browser', errorPage: true, ...rule } satisfies AccessRule }),
    summary ? ApiOperation({ summary }) : ApiExcludeEndpoint(),
  );
}

/** Needs a console session, unless it is `open`, as the way to get one is. */
export function ConsoleRoute({ open = false } = {}): MethodDecorator {
  const access: AccessRule = { audience: 'console', scope: open ? undefined : 'admin', errorPage: true };
  return applyDecorators(RouteConfig({ access }), ApiExcludeEndpoint());
}

/** For MCP clients. It is on both listeners, and its handler says who may call it on which. */
export function AgentRoute(hooks?: AccessRule['hooks']): MethodDecorator {
  const access: AccessRule = { audience: 'agent', quiet: true, hooks };
  return applyDecorators(RouteConfig({ access }), ApiExcludeEndpoint());
}

export function ProbeRoute(summary: string): MethodDecorator {
  return applyDecorators(
    RouteConfig({ access: { audience: 'probe', quiet: true } satisfies AccessRule }),
    ApiOperation({ summary }),
  );
}
