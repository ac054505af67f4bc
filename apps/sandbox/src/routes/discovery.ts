import type { FastifyInstance } from 'fastify';
import type { Answer } from '../faults/answer.js';
import { respond } from '../faults/respond.js';
import { Refusal } from '../refusal.js';
import type { SandboxState } from '../state/state.js';
import { AUTHORIZE_PATH, DISCOVERY_PATH, REGISTER_PATH, TOKEN_PATH } from './paths.js';

export function addDiscoveryRoute(app: FastifyInstance, state: SandboxState): void {
  app.get(DISCOVERY_PATH, (_, reply) =>
    respond(reply, state.faults, { endpoint: 'discovery', work: () => metadata(state) }),
  );
}

function metadata({ settings, url }: SandboxState): Answer {
  if (!settings.discovery) throw new Refusal(404, 'not_found', 'Discovery is switched off');
  const byGuide = settings.behaviour === 'guide';
  const body = {
    issuer: byGuide ? url : undefined,
    authorization_endpoint: url + AUTHORIZE_PATH,
    token_endpoint: url + TOKEN_PATH,
    registration_endpoint: url + REGISTER_PATH,
    response_types_supported: ['code'],
    // In the field the list omits refresh_token, which works, and has client_credentials, which does not.
    grant_types_supported: ['authorization_code', byGuide ? 'refresh_token' : 'client_credentials'],
    code_challenge_methods_supported: ['S256'],
  };
  return { status: 200, body };
}
