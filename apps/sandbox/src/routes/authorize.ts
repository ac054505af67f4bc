import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { consentPage, isMember } from '../pages/consent.js';
import { denialPage } from '../pages/denial.js';
import { sendPage } from '../pages/layout.js';
import { refusalPage } from '../pages/refusal.js';
import { parseOrRefuse, Refusal } from '../refusal.js';
import type { Client } from '../state/clients.js';
import type { SandboxState } from '../state/state.js';
import { AUTHORIZE_PATH } from './paths.js';
import { bodyAs } from './request-body.js';

interface Callback {
  client: Client;
  redirectUri: string;
  state?: string;
}

const callbackSchema = z.object({
  client_id: z.string().min(1),
  redirect_uri: z.string().min(1),
  state: z.string().optional(),
});
const responseTypeSchema = z.object({ response_type: z.literal('code') });
const pkceSchema = z.object({
  code_challenge_method: z.literal('S256'),
  code_challenge: z.string().regex(/^[\w-]{43}$/, 'must be a base64url SHA-256 digest'),
});
const decisionSchema = z.discriminatedUnion('decision', [
  z.object({ decision: z.literal('deny') }),
  z.object({
    decision: z.literal('allow'),
    user: z.string().max(1000).default(''),
    workspace: z.string().min(1).max(1000),
    // The consent page sends it. A script that does not may be any user, in any workspace.
    members_only: z.literal('true').optional(),
  }),
]);

export function addAuthorizeRoutes(app: FastifyInstance, sandbox: SandboxState): void {
  app.route({
    method: ['GET', 'POST'],
    url: AUTHORIZE_PATH,
    handler: (request, reply) => {
      try {
        return authorize(sandbox, request, reply);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        // RFC 6749 §4.1.2.1: with a bad client or redirect URI, tell the user and do not redirect.
        return sendPage(reply.code(400), refusalPage(error));
      }
    },
  });
}

function authorize(sandbox: SandboxState, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const { client_id, redirect_uri, state } = parseOrRefuse(callbackSchema, request.query);
  const client = sandbox.clients.checkAuthorization(client_id, redirect_uri);
  const callback: Callback = { client, redirectUri: redirect_uri, state };

  const codeChallenge = codeChallengeOf(request.query);
  if (codeChallenge instanceof Refusal) {
    return redirectBack(reply, callback, {
      error: codeChallenge.code,
      error_description: codeChallenge.message,
    });
  }

  const action = AUTHORIZE_PATH + request.url.slice(request.url.indexOf('?'));
  const view = { clientName: client.name, redirectUri: redirect_uri, action };
  if (request.method !== 'POST') return sendPage(reply, consentPage(view));

  const form = parseOrRefuse(decisionSchema, bodyAs('form', request));
  if (form.decision === 'deny') return deny(sandbox, reply, callback);
  if (form.members_only && !isMember(form.user, form.workspace))
    return sendPage(reply.code(403), consentPage({ ...view, refused: form }));
  const who = { userId: form.user || null, workspace: form.workspace };
  const code = sandbox.codes.issue({ who, clientId: client.id, redirectUri: redirect_uri, codeChallenge });
  return redirectBack(reply, callback, { code });
}

/** Returns a refusal instead of throwing it, since this kind goes back to the client and not on a page. */
function codeChallengeOf(query: unknown): string | Refusal {
  try {
    parseOrRefuse(responseTypeSchema, query, 'unsupported_response_type');
    return parseOrRefuse(pkceSchema, query).code_challenge;
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}

function deny({ settings }: SandboxState, reply: FastifyReply, callback: Callback): FastifyReply {
  const denial = { error: 'access_denied' };
  if (settings.behaviour === 'guide') return redirectBack(reply, callback, denial);
  return sendPage(reply, denialPage(callback.redirectUri, withState(denial, callback)));
}

function redirectBack(reply: FastifyReply, callback: Callback, fields: Record<string, string>): FastifyReply {
  const target = new URL(callback.redirectUri);
  for (const [name, value] of Object.entries(withState(fields, callback)))
    target.searchParams.set(name, value);
  return reply.header('cache-control', 'no-store').redirect(target.href, 303);
}

function withState(fields: Record<string, string>, { state }: Callback): Record<string, string> {
  return state === undefined ? fields : { ...fields, state };
}
