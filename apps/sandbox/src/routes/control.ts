import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Controls } from '../controls.js';
import { parseOrRefuse } from '../refusal.js';
import { applyChanges } from '../settings.js';
import type { SandboxState } from '../state/state.js';
import { PLANS } from '../state/workspaces.js';
import { bodyAs } from './request-body.js';

const name = z.string().min(1).max(1000);
const userSchema = z.strictObject({ userId: name });
const grantSchema = z.strictObject({ userId: name.optional(), workspace: name });
const suspensionSchema = z.strictObject({ workspace: name, suspended: z.boolean().default(true) });
const workspaceSchema = z.strictObject({ workspace: name });
const accountSchema = workspaceSchema.extend({
  plan: z.enum(PLANS).optional(),
  tokens: z.number().optional(),
});
const instanceSchema = workspaceSchema.extend({ serviceId: name, name });
const appSchema = z.strictObject({ redirectUri: z.string().max(2000) });

/** Bodies are JSON only, which a page on another site cannot send without a CORS preflight. */
export function addControlRoutes(app: FastifyInstance, state: SandboxState, controls: Controls): void {
  app.get('/_sandbox/settings', () => state.settings);
  app.patch('/_sandbox/settings', (request) => {
    applyChanges(state.settings, bodyAs('json', request));
    return state.settings;
  });

  app.get('/_sandbox/faults', () => state.faults.list());
  app.post('/_sandbox/faults', (request, reply) =>
    done(reply, () => state.faults.add(bodyAs('json', request))),
  );
  app.delete('/_sandbox/faults', (_, reply) => done(reply, () => controls.clearFaults()));

  app.get('/_sandbox/grants', () => controls.grants());
  app.post('/_sandbox/grants', (request, reply) =>
    reply.code(201).send(controls.issueGrant(read(grantSchema, request))),
  );
  app.post('/_sandbox/apps', (request, reply) =>
    reply.code(201).send(controls.registeredApp(read(appSchema, request).redirectUri)),
  );
  app.delete('/_sandbox/dynamic-clients', (_, reply) => done(reply, () => controls.forgetDynamicClients()));

  app.post('/_sandbox/revoke', (request, reply) =>
    done(reply, () => controls.revoke(read(userSchema, request).userId)),
  );
  app.post('/_sandbox/revoke-access-tokens', (request, reply) =>
    done(reply, () => controls.revokeAccessTokens(read(userSchema, request).userId)),
  );
  app.post('/_sandbox/suspend', (request, reply) => {
    const { workspace, suspended } = read(suspensionSchema, request);
    return done(reply, () => controls.setSuspended(workspace, suspended));
  });

  app.post('/_sandbox/account', (request, reply) => {
    const { workspace, ...account } = read(accountSchema, request);
    return done(reply, () => controls.setAccount(workspace, account));
  });
  app.post('/_sandbox/suspend-instance', (request, reply) => {
    const { workspace, serviceId, name } = read(instanceSchema, request);
    return done(reply, () => controls.suspendInstance(workspace, serviceId, name));
  });
  app.get('/_sandbox/instances', ({ query }) =>
    controls.instances(parseOrRefuse(workspaceSchema, query).workspace),
  );

  app.get('/_sandbox/stats', () => controls.stats());
  app.delete('/_sandbox/stats', (_, reply) => done(reply, () => controls.resetStats()));
}

function read<T>(schema: z.ZodType<T>, request: FastifyRequest): T {
  return parseOrRefuse(schema, bodyAs('json', request));
}

function done(reply: FastifyReply, change: () => void): FastifyReply {
  change();
  return reply.code(204).send();
}
