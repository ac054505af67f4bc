import { Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';
import { isDatabaseOutage } from '#database';
import { AccessLog } from '../events/audit/access-log.js';
import { OVERLOADED } from '../server/http/problem.js';
import { Authenticator } from './authenticator.js';
import type { Caller } from './caller.js';
import { recordFailure } from './failed-calls.js';
import { Gatekeeper } from './gatekeeper.js';
import { withCallersIds } from './isolation.js';
import { PoolShares } from './pool-shares.js';
import { validateInput } from './route-input.js';
import { isServiceRule, type ServiceRule } from './service-route.js';

type DirectHandler = (caller: Caller | undefined, params: unknown, queryOrReply: unknown) => Promise<object>;

/** Most checks need no database, and then take no turn of the promise queue either. */
function run(done: (error?: Error) => void, check: () => Promise<void> | void): void {
  try {
    const waiting = check();
    if (waiting) return void waiting.then(() => done(), done);
  } catch (error) {
    return done(error as Error);
  }
  done();
}

/** Puts the Authenticator and the Gatekeeper in front of every `@ServiceRoute`. */
@Injectable()
export class ServiceRoutes {
  private readonly failureListeners: FastifyInstance['recordFailure'][] = [
    (reply, error) => recordFailure(this.accessLog, reply, error),
  ];

  constructor(
    private readonly authenticator: Authenticator,
    private readonly gatekeeper: Gatekeeper,
    private readonly accessLog: AccessLog,
    private readonly poolShares: PoolShares,
    private readonly modules: ModuleRef,
  ) {}

  onFailure(listener: FastifyInstance['recordFailure']): void {
    this.failureListeners.push(listener);
  }

  install(fastify: FastifyInstance): void {
    fastify.decorateRequest('caller', undefined).decorateRequest('concerned', undefined);
    fastify.decorate('recordFailure', (reply, error) => {
      for (const listener of this.failureListeners) listener(reply, error);
    });
    fastify.addHook('onRoute', (route: RouteOptions) => {
      const rule = route.config?.access;
      if (!isServiceRule(rule)) return;
      route.preHandler = (request, _reply, done) => run(done, () => this.identify(request, rule));
      // A reply may have waited for a provider, and its key been revoked meanwhile.
      route.preSerialization = ({ caller }, _reply, payload, done) =>
        run(
          (error) => (error ? done(error) : done(null, payload)),
          () => {
            if (caller) payload = withCallersIds(caller, payload as object);
            return caller?.confirm();
          },
        );
      if (rule.direct) route.handler = this.directHandler(rule);
      // Reads of tokens have connections and a queue of their own, and metrics are wanted most when all else waits.
      else if (!rule.tokenRead && rule.scope !== 'metrics:read')
        route.handler = this.withinShare(route.handler);
    });
  }

  private identify(request: FastifyRequest, rule: ServiceRule): Promise<void> | void {
    const { authorization } = request.headers;
    const known = this.authenticator.recall(authorization);
    if (known) return this.admit(request, rule, known);
    return this.authenticate(authorization, rule).then((caller) => this.admit(request, rule, caller));
  }

  private authenticate(authorization: string | undefined, { scope }: ServiceRule): Promise<Caller> {
    return this.authenticator.authenticate(authorization).catch((error: unknown) => {
      // Metrics are needed most when the database is down, and give away no token.
      const known =
        scope === 'metrics:read' && isDatabaseOutage(error) && this.authenticator.lastKnown(authorization);
      if (!known) throw error;
      return known;
    });
  }

  private admit(request: FastifyRequest, rule: ServiceRule, caller: Caller): Promise<void> | void {
    request.caller = caller;
    const { userId } = request.params as { userId?: string };
    const { readInput = validateInput } = rule;
    return this.gatekeeper.admit(caller, rule, userId, () => readInput(request, rule));
  }

  private directHandler({ handler, takesReply }: ServiceRule): RouteOptions['handler'] {
    const controller = this.modules.get(handler.controller, { strict: false });
    const method = Reflect.get(controller, handler.method) as DirectHandler;
    return ({ caller, params, query }, reply) =>
      method.call(controller, caller, params, takesReply ? reply : query);
  }

  private withinShare(handler: RouteOptions['handler']): RouteOptions['handler'] {
    return (request, reply) =>
      this.poolShares.run(request.caller!, async (waited) => {
        // Meanwhile the key may have been revoked, or the caller have left and had the work done elsewhere.
        if (waited) await request.caller?.confirm();
        if (waited && request.socket.destroyed) throw OVERLOADED;
        return handler.call(request.server, request, reply);
      });
  }
}
