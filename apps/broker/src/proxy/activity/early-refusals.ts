import { Injectable } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { concernedBy, endedKeyIn } from '../../callers/failed-calls.js';
import { ServiceRoutes } from '../../callers/service-routes.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { problemOf } from '../../server/http/problem-of.js';
import { methodOf } from '../transport/respond.js';
import { ActivityLog } from './activity-log.js';
import { type Attempt, entryOfAttempt } from './call-record.js';

/** Lists the calls that never reach the steps, such as those that the Gatekeeper refuses. */
@Injectable()
export class EarlyRefusals {
  constructor(
    private readonly log: ActivityLog,
    private readonly providers: ProviderRegistry,
    routes: ServiceRoutes,
  ) {
    routes.onFailure((reply, error) => this.recordRoute(reply, error));
  }

  /** For an entrance that knows who is calling. One whose route has a `proxyTarget` need not call this. */
  record(attempt: Attempt, error: unknown, begunAt = performance.now()): void {
    const entry = entryOfAttempt(attempt, begunAt, problemOf(error)?.code ?? 'internal_error');
    // Any other is the caller's own text, which an erasure would not find there.
    if (!this.providers.all.some(({ name }) => name === entry.provider)) entry.provider = undefined;
    this.log.refusal(entry);
  }

  private recordRoute({ request, elapsedTime }: FastifyReply, error: unknown): void {
    const { proxyTarget, isBeingProxied } = request.raw;
    if (!proxyTarget || isBeingProxied) return;
    const caller = request.caller ?? endedKeyIn(error)?.key;
    if (!caller) return;
    const attempt = { caller, connection: concernedBy(request, caller), method: methodOf(request.raw) };
    this.record({ ...attempt, ...proxyTarget }, error, performance.now() - elapsedTime);
  }
}
