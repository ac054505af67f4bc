import type { IncomingHttpHeaders } from 'node:http';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { z } from 'zod';
import { respond } from '../faults/respond.js';
import { parseOrRefuse, Refusal } from '../refusal.js';
import type { AccessToken } from '../state/access-tokens.js';
import { requireService, type Service } from '../state/catalog.js';
import type { SandboxState } from '../state/state.js';
import type { Workspace } from '../state/workspaces.js';
import { bodyAs } from './request-body.js';

export interface PlatformCall {
  request: FastifyRequest;
  token: AccessToken;
  workspace: Workspace;
}

export type PlatformHandler = (request: FastifyRequest, reply: FastifyReply) => Promise<void>;

/** Answers 200 with what `work` returns, or 204 if that is nothing. */
export function platformHandler(
  state: SandboxState,
  authenticate: (headers: IncomingHttpHeaders) => AccessToken,
  work: (call: PlatformCall) => unknown,
): PlatformHandler {
  return (request, reply) => {
    state.counters.count('platformRequests');
    return respond(reply, state.faults, {
      endpoint: 'platform',
      work: () => {
        const token = authenticate(request.headers);
        const body = work({ request, token, workspace: state.workspaces.requireActive(token.workspace) });
        return { status: body === undefined ? 204 : 200, body };
      },
    });
  };
}

/** Makes handlers that need a PAT. */
export function patHandlers(state: SandboxState): (work: (call: PlatformCall) => unknown) => PlatformHandler {
  return (work) => platformHandler(state, (headers) => personalToken(state, headers), work);
}

export function paramOf({ request }: PlatformCall, name: string): string {
  return (request.params as Record<string, string>)[name] ?? '';
}

export function serviceInPath(call: PlatformCall): Service {
  return requireService(paramOf(call, 'serviceId'));
}

export function nameInPath(call: PlatformCall): string {
  return paramOf(call, 'name').toLowerCase();
}

export function bodyOf<Body>({ request }: PlatformCall, schema: z.ZodType<Body>): Body {
  return parseOrRefuse(schema, bodyAs('json', request));
}

function personalToken(state: SandboxState, headers: IncomingHttpHeaders): AccessToken {
  const token = state.accessTokens.verify(bearerIn(headers, 'x-pat-jwt'));
  if (token.serviceId !== undefined) throw new Refusal(401, 'invalid_token', 'Send a personal access token');
  return token;
}

/** Without `service`, any service's will do. */
export function serviceToken(
  state: SandboxState,
  headers: IncomingHttpHeaders,
  header: string,
  service?: Service,
): AccessToken {
  const token = state.accessTokens.verify(bearerIn(headers, header));
  if (token.serviceId === undefined) throw new Refusal(401, 'invalid_token', 'Send a service access token');
  if (service && token.serviceId !== service.id)
    throw new Refusal(403, 'wrong_service', 'The token is for another service');
  return token;
}

function bearerIn(headers: IncomingHttpHeaders, header: string): string {
  const value = headers[header];
  if (typeof value === 'string' && value.startsWith('Bearer ')) return value.slice('Bearer '.length);
  throw new Refusal(401, 'invalid_token', `Send the token as "${header}: Bearer <token>"`);
}
