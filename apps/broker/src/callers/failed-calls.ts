import type { FastifyReply, FastifyRequest } from 'fastify';
import { OSC } from '#providers';
import type { AccessLog } from '../events/audit/access-log.js';
import type { Actor } from '../events/event.js';
import { bareId, qualifiedId } from '../server/apps/user-id.js';
import type { Concerned } from '../server/http/access.js';
import { IDENTIFIER, matches } from '../server/http/fields.js';
import { fieldOf } from '../server/http/json.js';
import { problemOf } from '../server/http/problem-of.js';
import type { ProblemCode } from '../server/http/problem.js';
import { EndedKeyError } from './key-checks.js';
import { isServiceRule } from './service-route.js';

const REFUSALS: ProblemCode[] = ['forbidden', 'destination_refused', 'stopped_by_user'];

/** The broker's own trouble says nothing about a user, and is the worst time to write more. */
const NOT_ABOUT_THE_USER: ProblemCode[] = ['overloaded', 'storage_unavailable'];

/** Other messages may name the user's workspaces, where erasure would not find them. */
const QUOTED: ProblemCode[] = ['invalid_request', 'min_validity_too_long'];

/** A refusal may come before the input is checked, so each field is checked here. */
function named({ params, query, body }: FastifyRequest, field: string): string | undefined {
  return [params, query, body]
    .map((part) => fieldOf(part, field))
    .map((value) => (typeof value === 'string' ? bareId(value) : value))
    .find((value) => matches(IDENTIFIER, value));
}

/** Whose connection a call was about. A caller writes into no history but its own application's, or its own user's. */
export function concernedBy(request: FastifyRequest, actor: Actor): Concerned {
  const given = named(request, 'userId');
  const userId = actor.userId ?? (given && qualifiedId(actor.app, given));
  if (userId === undefined) return {};
  const rule = request.routeOptions.config.access;
  const oscByDefault = isServiceRule(rule)
    ? rule.limitedBy.provider === 'configured'
    : rule?.audience !== 'forward';
  return {
    userId,
    provider: named(request, 'provider') ?? (oscByDefault ? OSC : undefined),
    workspace: named(request, 'workspace') ?? request.caller?.workspace,
  };
}

export function endedKeyIn(error: unknown): EndedKeyError | undefined {
  return [error, problemOf(error)?.cause].find((each) => each instanceof EndedKeyError);
}

/** Audits a known caller's call that was refused, failed or broke off, at any entrance. */
export function recordFailure(
  accessLog: AccessLog,
  { request, elapsedTime }: FastifyReply,
  error: unknown,
): void {
  const { code = 'internal_error', message = '', extras } = problemOf(error) ?? {};
  const route = `${request.method} ${request.routeOptions.url}`;
  const begunAt = performance.now() - elapsedTime;
  const ended = endedKeyIn(error);
  if (ended) {
    const { key: actor, reason } = ended;
    const event = {
      actor,
      begunAt,
      ...concernedBy(request, actor),
      detail: { route, reason, address: request.ip },
    };
    accessLog.refusedFor({ type: 'api_key.refused', ...event }, 'unauthorized', route);
  }

  const { caller: actor } = request;
  if (!actor || NOT_ABOUT_THE_USER.includes(code)) return;
  const concerned = (request.concerned = concernedBy(request, actor));
  if (REFUSALS.includes(code)) {
    const event = { actor, begunAt, ...concerned, detail: { code, route, reason: message } };
    // A message that quotes the caller would let it make a record of each request.
    return accessLog.refusedFor(
      { type: 'access.refused', ...event },
      code,
      extras?.quotesCaller ? route : route + message,
    );
  }
  if (concerned.userId === undefined || code === 'unauthorized') return;
  const detail = {
    code,
    route,
    serviceId: named(request, 'serviceId'),
    reason: QUOTED.includes(code) ? message : undefined,
    requestId: request.id,
  };
  accessLog.refusedFor({ type: 'call.failed', actor, begunAt, ...concerned, detail }, code);
}
