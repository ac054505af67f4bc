import { isIPv6, type AddressInfo } from 'node:net';
import { fastify, type FastifyError, type FastifyInstance } from 'fastify';
import { controlsFor, type Controls, type Sandbox } from './controls.js';
import { homePage } from './pages/home.js';
import { sendPage } from './pages/layout.js';
import { Refusal } from './refusal.js';
import { addAccountRoutes } from './routes/account.js';
import { addAppRoutes } from './routes/apps.js';
import { addAuthorizeRoutes } from './routes/authorize.js';
import { addControlRoutes } from './routes/control.js';
import { addDiscoveryRoute } from './routes/discovery.js';
import { addInstanceHosts } from './routes/instance-hosts.js';
import { addInstanceRecordRoutes } from './routes/instance-records.js';
import { addInstanceRoutes } from './routes/instances.js';
import { addMintingRoutes } from './routes/minting.js';
import { addMyPageRoutes } from './routes/my-pages.js';
import { addRegisterRoute } from './routes/register.js';
import { addBodyParsers } from './routes/request-body.js';
import { addSecretRoutes } from './routes/secrets.js';
import { addTokenRoute } from './routes/token.js';
import type { SandboxSettings } from './settings.js';
import { SandboxState } from './state/state.js';

export interface SandboxOptions extends Partial<SandboxSettings> {
  /** Default: 127.0.0.1. */
  host?: string;
  /** Default: 0, any free port. */
  port?: number;
  /** The origin that discovery announces, if clients do not reach the sandbox where it listens. */
  publicUrl?: string;
}

export async function startSandbox(options: SandboxOptions = {}): Promise<Sandbox> {
  const { host = '127.0.0.1', port: requestedPort = 0, publicUrl, ...settings } = options;
  const publicOrigin = publicUrl === undefined ? undefined : originOf(publicUrl);
  const state = new SandboxState();
  const controls = controlsFor(state);
  controls.configure(settings);

  const app = await buildApp(state, controls);
  await app.listen({ host, port: requestedPort });
  const { port } = app.server.address() as AddressInfo;
  state.url = publicOrigin ?? `http://${reachableHost(host)}:${port}`;

  const close = async (): Promise<void> => {
    state.faults.clear();
    await app.close();
  };
  return { ...controls, url: state.url, port, close };
}

async function buildApp(state: SandboxState, controls: Controls): Promise<FastifyInstance> {
  const app = fastify({
    forceCloseConnections: true,
    bodyLimit: 64 * 1024,
    routerOptions: { maxParamLength: 253 },
  });
  await addBodyParsers(app);
  app.setErrorHandler<FastifyError | Refusal>((error, _, reply) => {
    const refusal = asRefusal(error);
    return reply.code(refusal.status).send(refusal.body);
  });
  app.setNotFoundHandler(() => {
    throw new Refusal(404, 'not_found', 'The OSC sandbox has no such route');
  });

  addInstanceHosts(app, state);
  app.get('/', (_, reply) => sendPage(reply, homePage(state.settings)));
  addDiscoveryRoute(app, state);
  addRegisterRoute(app, state);
  addAuthorizeRoutes(app, state);
  addTokenRoute(app, state);
  addAccountRoutes(app, state);
  addInstanceRoutes(app, state);
  addInstanceRecordRoutes(app, state);
  addSecretRoutes(app, state);
  addAppRoutes(app, state);
  addMyPageRoutes(app, state);
  addMintingRoutes(app, state);
  addControlRoutes(app, state, controls);
  return app;
}

function asRefusal(error: FastifyError | Refusal): Refusal {
  if (error instanceof Refusal) return error;
  const status = error.statusCode ?? 500;
  return new Refusal(status, status < 500 ? 'invalid_request' : 'server_error', error.message);
}

function originOf(publicUrl: string): string {
  const url = URL.canParse(publicUrl) ? new URL(publicUrl) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/`) {
    throw new Refusal(
      400,
      'invalid_request',
      'publicUrl must be an http or https origin with no path, such as http://localhost:4000',
    );
  }
  return url.origin;
}

function reachableHost(host: string): string {
  if (host === '0.0.0.0') return '127.0.0.1';
  if (host === '::') return '[::1]';
  return isIPv6(host) ? `[${host}]` : host;
}
