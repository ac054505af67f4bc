import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import type { Collection } from '../state/collection.js';
import type { Secret } from '../state/instance.js';
import type { SandboxState } from '../state/state.js';
import { bodyOf, paramOf, patHandlers, type PlatformCall, serviceInPath } from './platform-call.js';

const valueSchema = z.object({ secretData: z.string() });
const secretSchema = valueSchema.extend({ secretName: z.string() });
const batchSchema = z.object({ secrets: z.array(secretSchema).min(1).max(10) });

export function addSecretRoutes(app: FastifyInstance, state: SandboxState): void {
  const withPat = patHandlers(state);
  app.get('/mysecrets/:serviceId', withPat(list));
  app.post('/mysecrets/:serviceId', withPat(create));
  app.put('/mysecrets/:serviceId/batch', withPat(saveBatch));
  app.put('/mysecrets/:serviceId/:name', withPat(update));
  app.delete('/mysecrets/:serviceId/:name', withPat(remove));
}

function secretsOf(call: PlatformCall): Collection<Secret> {
  return call.workspace.secretsOf(serviceInPath(call));
}

/** Never with its value. */
function describe(call: PlatformCall, { secretName }: Secret): object {
  return { serviceId: serviceInPath(call).id, secretName };
}

function save(call: PlatformCall, secret: Secret): object {
  return describe(call, secretsOf(call).put(secret.secretName, secret));
}

function list(call: PlatformCall): object[] {
  return secretsOf(call)
    .list()
    .map((secret) => describe(call, secret));
}

/** It may exist, since the SDK has no other way to change one. */
function create(call: PlatformCall): object {
  return save(call, bodyOf(call, secretSchema));
}

function saveBatch(call: PlatformCall): object[] {
  return bodyOf(call, batchSchema).secrets.map((secret) => save(call, secret));
}

function update(call: PlatformCall): object {
  return save(call, { ...secretsOf(call).get(paramOf(call, 'name')), ...bodyOf(call, valueSchema) });
}

function remove(call: PlatformCall): void {
  secretsOf(call).remove(paramOf(call, 'name'));
}
