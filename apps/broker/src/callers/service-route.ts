import { applyDecorators, type Type } from '@nestjs/common';
import { ROUTE_ARGS_METADATA } from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import { RouteConfig } from '@nestjs/platform-fastify';
import { ApiBearerAuth, ApiOperation, ApiResponse } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import type { AccessRule } from '../server/http/access.js';
import { scopesThatGrant } from './caller.js';
import type { Access } from './gatekeeper.js';
import type { Reach } from './limits.js';
import type { Scope } from './permissions/permissions.js';

/** What a route takes where its handler declares nothing. */
export class NoInput {}

interface Declaration extends Access, Pick<AccessRule, 'quiet' | 'tokenRead' | 'hooks'> {
  summary: string;
  /**
   * Fastify calls the handler itself, with the caller, the path and the query. Nest's pipeline would halve the
   * rate of a token read, and has nothing left to do: the Gatekeeper has run before either. A handler
   * that declares `@Res()` gets the reply in the query's place.
   */
  direct?: boolean;
  /** In place of checking the path, query and body against the handler's classes. */
  readInput?: (request: FastifyRequest, rule: ServiceRule) => Reach;
}

/** All that the Gatekeeper enforces for one route. */
export interface ServiceRule extends AccessRule, Declaration {
  audience: 'service';
  scope: Scope | 'any';
  input: Record<'params' | 'query' | 'body', Type<object>>;
  takesReply: boolean;
  handler: { controller: Type<object>; method: string | symbol };
}

export function isServiceRule(rule?: AccessRule): rule is ServiceRule {
  return rule?.audience === 'service';
}

/** The class of one of the handler's parameters, so that input is declared only there. */
function declaredType(
  prototype: object,
  method: string | symbol,
  kind: RouteParamtypes,
): Type<object> | undefined {
  const types = Reflect.getMetadata('design:paramtypes', prototype, method) as Type<object>[];
  const declared = (Reflect.getMetadata(ROUTE_ARGS_METADATA, prototype.constructor, method) ?? {}) as object;
  return types.find((_, index) => `${kind}:${index}` in declared);
}

/** States who may call a route and with what, and documents it. */
export function ServiceRoute(declaration: Declaration): MethodDecorator {
  const { summary, scope } = declaration;
  const description =
    scope === 'any' ? 'Any API key.' : `Needs the scope \`${scopesThatGrant(scope).join('` or `')}\`.`;
  return (prototype, method, descriptor) => {
    const typeOf = (kind: RouteParamtypes): Type<object> => declaredType(prototype, method, kind) ?? NoInput;
    const { PARAM, QUERY, BODY, RESPONSE } = RouteParamtypes;
    const input = { params: typeOf(PARAM), query: typeOf(QUERY), body: typeOf(BODY) };
    const access: ServiceRule = {
      ...declaration,
      audience: 'service',
      input,
      takesBody: input.body !== NoInput,
      takesReply: typeOf(RESPONSE) !== NoInput,
      handler: { controller: prototype.constructor as Type<object>, method },
    };
    applyDecorators(
      RouteConfig({ access }),
      ApiBearerAuth(),
      ApiOperation({ summary, description }),
      ApiResponse({
        status: 'default',
        description: 'A refusal, with a stable `code`.',
        content: { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } },
      }),
    )(prototype, method, descriptor);
  };
}
