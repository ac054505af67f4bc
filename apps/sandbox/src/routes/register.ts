import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Answer } from '../faults/answer.js';
import { respond } from '../faults/respond.js';
import { parseOrRefuse } from '../refusal.js';
import type { SandboxState } from '../state/state.js';
import { REGISTER_PATH } from './paths.js';
import { bodyAs } from './request-body.js';

const registrationSchema = z.object({
  client_name: z.string().min(1).max(200),
  redirect_uris: z.array(z.string().max(2000)).min(1).max(10),
});

export function addRegisterRoute(app: FastifyInstance, state: SandboxState): void {
  app.post(REGISTER_PATH, (request, reply) =>
    respond(reply, state.faults, { endpoint: 'register', work: () => register(state, request) }),
  );
}

function register({ clients, counters, settings }: SandboxState, request: FastifyRequest): Answer {
  const asked = parseOrRefuse(registrationSchema, bodyAs('json', request), 'invalid_client_metadata');
  const client = clients.register(asked.client_name, asked.redirect_uris);
  counters.count('registrations');

  const body = {
    client_id: client.id,
    ...asked,
    client_secret_expires_at: settings.announceClientExpiry
      ? Math.floor(client.expiresAtMs / 1000)
      : undefined,
  };
  return client.secret === undefined
    ? { status: 201, body: { ...body, token_endpoint_auth_method: 'none' } }
    : { status: 200, body: { ...body, client_secret: client.secret } };
}
