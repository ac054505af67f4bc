import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { removesField, type Answer } from '../faults/answer.js';
import { isJsonObject, type Fault } from '../faults/fault-list.js';
import { respond } from '../faults/respond.js';
import { parseOrRefuse, Refusal } from '../refusal.js';
import type { Identity } from '../state/access-tokens.js';
import type { SandboxState } from '../state/state.js';
import { TOKEN_PATH } from './paths.js';
import { bodyAs } from './request-body.js';

const SECRET_FIELDS = ['code', 'code_verifier', 'client_secret', 'refresh_token'];

const required = z.string().min(1);
// RFC 6749 §3.2: a parameter without a value counts as omitted.
const optional = z
  .string()
  .transform((value) => value || undefined)
  .optional();

const grantTypeSchema = z.object({ grant_type: required });
const codeExchangeSchema = z.object({
  code: required,
  code_verifier: required,
  redirect_uri: required,
  client_id: required,
  client_secret: optional,
});
const refreshSchema = z.object({ refresh_token: required, client_id: optional, client_secret: optional });

export function addTokenRoute(app: FastifyInstance, state: SandboxState): void {
  app.post(
    TOKEN_PATH,
    {
      onRequest: (_, reply, done) => {
        state.counters.tokenRequestOpened();
        reply.raw.once('close', () => state.counters.tokenRequestClosed());
        done();
      },
    },
    (request, reply) => {
      const fields = isJsonObject(request.body) ? request.body : {};
      for (const name of SECRET_FIELDS) state.secrets.note(fields[name]);
      return respond(reply, state.faults, {
        endpoint: 'token',
        userId: ownerOf(state, fields)?.userId,
        delayMs: state.settings.latencyMs,
        work: (fault) => grantTokens(state, request, fault),
      });
    },
  );
}

function ownerOf(
  state: SandboxState,
  { code, refresh_token }: Record<string, unknown>,
): Identity | undefined {
  if (typeof refresh_token === 'string') return state.grants.find(refresh_token)?.grant.who;
  return typeof code === 'string' ? state.codes.ownerOf(code) : undefined;
}

function grantTokens(state: SandboxState, request: FastifyRequest, fault: Fault | undefined): Answer {
  const body = bodyAs('form', request);
  if (request.headers.authorization !== undefined) {
    throw new Refusal(401, 'invalid_client', 'Send client credentials in the form body, not in a header');
  }
  switch (parseOrRefuse(grantTypeSchema, body).grant_type) {
    case 'authorization_code':
      return exchangeCode(state, parseOrRefuse(codeExchangeSchema, body));
    case 'refresh_token':
      // A server that sends no new refresh token has not rotated the old one.
      return refresh(state, parseOrRefuse(refreshSchema, body), !removesField(fault, 'refresh_token'));
    default:
      throw new Refusal(400, 'unsupported_grant_type', 'Use authorization_code or refresh_token');
  }
}

function exchangeCode(state: SandboxState, form: z.infer<typeof codeExchangeSchema>): Answer {
  // The client comes first, so that a wrong guess about its secret does not spend the code.
  state.clients.checkCodeExchange(form.client_id, form.client_secret);
  const who = state.codes.redeem(form.code, {
    clientId: form.client_id,
    redirectUri: form.redirect_uri,
    codeVerifier: form.code_verifier,
  });
  state.workspaces.requireActive(who.workspace);
  state.counters.count('codeExchanges');
  return tokenReply(state, who, state.grants.create(who, form.client_id));
}

function refresh(state: SandboxState, form: z.infer<typeof refreshSchema>, rotate: boolean): Answer {
  const presented = state.grants.find(form.refresh_token);
  state.clients.checkRefresh(form.client_id ?? presented?.grant.clientId, form.client_secret);
  if (!presented) throw new Refusal(400, 'invalid_grant', 'The refresh token is unknown');
  state.grants.requireUsable(presented);
  state.workspaces.requireActive(presented.grant.who.workspace);
  return tokenReply(state, presented.grant.who, state.grants.refresh(presented, { rotate }));
}

function tokenReply({ accessTokens, settings }: SandboxState, who: Identity, refreshToken: string): Answer {
  const body = {
    access_token: accessTokens.issuePersonal(who).value,
    refresh_token: refreshToken,
    token_type: 'Bearer',
    expires_in: settings.accessTokenSeconds,
    scope: 'claudeai',
  };
  return { status: 200, body };
}
