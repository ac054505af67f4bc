import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { Refusal } from '../refusal.js';
import type { SandboxSettings } from '../settings.js';
import { INSTANCE_NAME, instanceHostOf, requireService, SERVICES, type Service } from '../state/catalog.js';
import type { Instance } from '../state/instance.js';
import type { SandboxState } from '../state/state.js';
import { localServerOf } from './local-servers.js';
import {
  bodyOf,
  nameInPath,
  platformHandler,
  type PlatformCall,
  type PlatformHandler,
  serviceToken,
} from './platform-call.js';

interface ServiceCall extends PlatformCall {
  service: Service;
  settings: SandboxSettings;
}

/** Reserved for documentation, so a connection to it reaches nobody. */
const NOWHERE = '192.0.2.1';

const name = z.string().toLowerCase().regex(INSTANCE_NAME, 'must be 1 to 20 letters and digits');
const optionsSchema = z.looseObject({ name });
const changesSchema = optionsSchema.partial();
const scaleSchema = z.object({ desiredReplicas: z.number().int().min(0).max(100) });

/** A service's API, which takes a SAT. */
export function addInstanceRoutes(app: FastifyInstance, state: SandboxState): void {
  const withSat = (
    work: (call: ServiceCall) => unknown,
    service?: Service,
    header = 'x-jwt',
  ): PlatformHandler =>
    platformHandler(
      state,
      (headers) => serviceToken(state, headers, header, service),
      (call) => work({ ...call, service: requireService(call.token.serviceId!), settings: state.settings }),
    );
  for (const service of SERVICES) {
    const { path } = service;
    app.get(path, withSat(list, service));
    app.post(path, withSat(create, service));
    app.get(`${path}/:name`, withSat(show, service));
    app.patch(`${path}/:name`, withSat(update, service));
    app.delete(`${path}/:name`, withSat(remove, service));
    app.get(`${path}/:name/scale`, withSat(scaling, service, 'authorization'));
    app.put(`${path}/:name/scale`, withSat(scale, service, 'authorization'));
    // Not OSC's path, but programs were written against it.
    app.get(`${path}/:name/health`, withSat(health, service));
  }
  // These paths are the same at every service's host, so the token says which is meant.
  app.get('/health/:name', withSat(health));
  app.get('/logs/:name', withSat(logs));
  app.get('/ports/:name', withSat(ports));
  app.get('/nodeports/:name', withSat(nodePorts));
  app.get('/internal-endpoint/:name', withSat(internalEndpoint));
  app.post('/restart/:name', withSat(restart));
}

function instanceOf(call: ServiceCall): Instance {
  return call.workspace.instancesOf(call.service).get(nameInPath(call));
}

function list(call: ServiceCall): object[] {
  return call.workspace
    .instancesOf(call.service)
    .list()
    .map((instance) => describe(call, instance));
}

function create(call: ServiceCall): object {
  return describe(call, call.workspace.create(call.service, bodyOf(call, optionsSchema)));
}

function show(call: ServiceCall): object {
  return describe(call, instanceOf(call));
}

function update(call: ServiceCall): object {
  const [instance, changes] = [instanceOf(call), bodyOf(call, changesSchema)];
  if ((changes.name ?? instance.name) !== instance.name)
    throw new Refusal(400, 'invalid_request', 'The name cannot be changed');
  instance.update(changes, call.settings);
  return describe(call, instance);
}

function remove(call: ServiceCall): void {
  call.workspace.instancesOf(call.service).remove(nameInPath(call));
}

function restart(call: ServiceCall): void {
  instanceOf(call).start('restart', call.settings);
}

function scaling(call: ServiceCall): object {
  const { replicas, health } = instanceOf(call);
  return { desiredReplicas: replicas, actualReplicas: health === 'running' ? replicas : 0 };
}

function scale(call: ServiceCall): object {
  instanceOf(call).replicas = bodyOf(call, scaleSchema).desiredReplicas;
  return scaling(call);
}

function health(call: ServiceCall): object {
  return { status: instanceOf(call).health };
}

function logs(call: ServiceCall): string {
  return instanceOf(call).log();
}

function ports(call: ServiceCall): { externalIp: string; externalPort: number; internalPort: number }[] {
  const server = localServerOf(call.settings, instanceOf(call), 'tcp:');
  return call.service.ports.map((internalPort) => ({
    externalIp: server?.host ?? NOWHERE,
    externalPort: server?.port ?? 10_000 + internalPort,
    internalPort,
  }));
}

function nodePorts(call: ServiceCall): object[] {
  return ports(call).map(({ externalIp: ip, externalPort: port, internalPort }) => ({
    name: `tcp-${internalPort}`,
    protocol: 'TCP',
    port,
    ip,
  }));
}

function internalEndpoint(call: ServiceCall): object {
  const { service } = call;
  return {
    serviceDns: `${instanceOf(call).name}.${service.id}.svc.cluster.invalid`,
    ports: service.ports.map((port) => ({ name: `tcp-${port}`, protocol: 'TCP', port })),
    publicAccess: true,
  };
}

function describe({ service, token }: ServiceCall, instance: Instance): object {
  const { name } = instance;
  const url = `https://${instanceHostOf(service, token.workspace, name)}`;
  const self = `${service.path}/${name}`;
  const links = {
    self,
    update: self,
    scale: `${self}/scale`,
    logs: `/logs/${name}`,
    health: `/health/${name}`,
    ports: `/ports/${name}`,
    nodePorts: `/nodeports/${name}`,
    restart: `/restart/${name}`,
    internalEndpoint: `/internal-endpoint/${name}`,
  };
  return {
    ...instance.options,
    ...(service.type === 'job' && { status: instance.jobStatus }),
    url,
    resources: { license: { url: `${url}/LICENSE` }, app: { url } },
    _links: Object.fromEntries(Object.entries(links).map(([rel, href]) => [rel, { href }])),
  };
}
