import { randomBytes } from 'node:crypto';
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { parseOrRefuse, Refusal } from '../refusal.js';
import { instanceHostOf, WEB_RUNNER } from '../state/catalog.js';
import type { Instance } from '../state/instance.js';
import type { SandboxState } from '../state/state.js';
import { lastingPat } from './minting.js';
import { bodyOf, paramOf, patHandlers, type PlatformCall, type PlatformHandler } from './platform-call.js';

const appSchema = z.object({
  name: z.string().min(1).max(253).optional(),
  type: z.string().default('nodejs'),
  gitHubUrl: z.url().default('https://git.example/app'),
  configService: z.string().optional(),
});
const CHANGES = {
  config: z.object({ configService: z.string().nullable() }),
  'source-ref': z.object({ sourceRef: z.string().nullable() }),
  // Nothing is cloned, so the token is not kept.
  'git-token': z.object({}),
};

/** My Apps. Each is an instance of the web runner, named by the app's id, whose options hold a lasting PAT. */
export function addAppRoutes(app: FastifyInstance, state: SandboxState): void {
  const withPat = patHandlers(state);
  const changing = (change: (instance: Instance, call: PlatformCall) => unknown): PlatformHandler =>
    withPat((call) => {
      const instance = appInPath(call);
      change(instance, call);
      return describe(call, instance);
    });

  app.get(
    '/myapps',
    withPat((call) => appsOf(call).map((instance) => describe(call, instance))),
  );
  app.post(
    '/myapps',
    withPat((call) => create(state, call)),
  );
  app.get(
    '/myapps/:id',
    withPat((call) => describe(call, appInPath(call))),
  );
  app.put(
    '/myapps/:id',
    changing((instance) => instance.start('restart', state.settings)),
  );
  app.delete('/myapps/:id', withPat(remove));
  for (const [path, schema] of Object.entries<z.ZodType<object>>(CHANGES))
    app.patch(
      `/myapps/:id/${path}`,
      changing((instance, call) => Object.assign(instance.app!, bodyOf(call, schema))),
    );
  app.post(
    '/myapps/:id/ha',
    changing((instance) => (instance.replicas = 2)),
  );
  app.delete(
    '/myapps/:id/ha',
    changing((instance) => (instance.replicas = 1)),
  );
}

function appsOf({ workspace }: PlatformCall): Instance[] {
  return workspace.allInstances().filter(({ app }) => app);
}

function appInPath(call: PlatformCall): Instance {
  const instance = appsOf(call).find(({ name }) => name === paramOf(call, 'id'));
  if (!instance) throw new Refusal(404, 'not_found', 'No such app');
  return instance;
}

function create(state: SandboxState, call: PlatformCall): object {
  const { request, workspace } = call;
  const id = randomBytes(5).toString('hex');
  const { name = id, ...fields } = parseOrRefuse(appSchema, request.body ?? {});
  if (appsOf(call).some(({ app }) => app?.name === name))
    throw new Refusal(409, 'name_taken', 'The name is already taken');
  const pat = lastingPat(state, call);
  workspace.subscribe(WEB_RUNNER);
  const instance = workspace.create(WEB_RUNNER, {
    name: id,
    SourceUrl: fields.gitHubUrl,
    OscAccessToken: pat,
  });
  instance.app = { name, ...fields };
  return { ...describe(call, instance), environment: { OSC_ACCESS_TOKEN: pat } };
}

function remove(call: PlatformCall): void {
  const { name } = appInPath(call);
  call.workspace.instancesOf(WEB_RUNNER).remove(name);
}

function describe({ token }: PlatformCall, { name: id, app, health, replicas }: Instance): object {
  const appDns = instanceHostOf(WEB_RUNNER, token.workspace, id);
  const buildStatus = health === 'starting' ? 'building' : health;
  return { id, ...app, url: `https://${appDns}`, appDns, buildStatus, haEnabled: replicas > 1 };
}
