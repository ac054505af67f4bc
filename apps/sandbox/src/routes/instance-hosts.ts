import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { FastifyInstance } from 'fastify';
import { Refusal } from '../refusal.js';
import type { AccessToken } from '../state/access-tokens.js';
import { INSTANCE_DOMAIN, instanceHostOf, INTERCOM, requireService } from '../state/catalog.js';
import type { Instance } from '../state/instance.js';
import type { SandboxState } from '../state/state.js';
import { forward, headersWithout, headOf, type LocalServer, localServerOf, tunnel } from './local-servers.js';
import { type PlatformCall, platformHandler, serviceToken } from './platform-call.js';

function instanceHostIn(headers: IncomingHttpHeaders): string | undefined {
  const host = String(headers['x-sandbox-host'] ?? headers.host);
  return host.endsWith(INSTANCE_DOMAIN) ? host : undefined;
}

function tokenFor(state: SandboxState, headers: IncomingHttpHeaders, host: string): AccessToken {
  const service = requireService(host.split('.')[1] ?? '');
  return serviceToken(state, headers, 'x-jwt' in headers ? 'x-jwt' : 'authorization', service);
}

function runningInstance(state: SandboxState, token: AccessToken, host: string): Instance {
  const service = requireService(token.serviceId!);
  const instance = state.workspaces
    .requireActive(token.workspace)
    .instancesOf(service)
    .list()
    .find(({ name }) => instanceHostOf(service, token.workspace, name) === host);
  if (!instance) throw new Refusal(404, 'not_found', "The token's workspace has no instance at this host");
  const { health } = instance;
  if (health !== 'running')
    throw new Refusal(health === 'starting' ? 401 : 503, health, `The instance's health is ${health}`);
  return instance;
}

/** An `Authorization` that is not the service token. */
function ownLoginIn({ authorization }: IncomingHttpHeaders, token: AccessToken): string | undefined {
  return authorization === `Bearer ${token.value}` ? undefined : authorization;
}

function describeCall(
  state: SandboxState,
  { request, token }: PlatformCall,
  host: string,
  bytes: number,
): object {
  const { name, service } = runningInstance(state, token, host);
  const { method, url: path, headers } = request;
  if (service === INTERCOM) {
    const newToken = (): string => state.accessTokens.issueForService(token, service.id).value;
    if (method === 'GET' && path === '/api/v1/reauth') return { token: newToken() };
    if (method === 'POST' && path === '/api/v1/share') return { url: `https://${host}/?token=${newToken()}` };
  }
  return { instance: name, method, path, bytes, authorization: ownLoginIn(headers, token) };
}

/** Undefined if the sandbox answers the request itself, which it does with any that it refuses. */
function onwardOf(
  state: SandboxState,
  request: IncomingMessage,
): { server: LocalServer; headers: string[] } | undefined {
  const host = instanceHostIn(request.headers);
  if (!host) return undefined;
  try {
    const token = tokenFor(state, request.headers, host);
    const server = localServerOf(state.settings, runningInstance(state, token, host), 'http:');
    if (!server) return undefined;
    state.counters.count('platformRequests');
    const unwanted = [
      'host',
      'x-sandbox-host',
      'x-jwt',
      ownLoginIn(request.headers, token) ? '' : 'authorization',
    ];
    // A signature covers the host that its maker called.
    return { server, headers: ['Host', host, ...headersWithout(request, unwanted)] };
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** An instance's own host passes a request on to a local server, or describes it. A hook, since any path and body will do. */
export function addInstanceHosts(app: FastifyInstance, state: SandboxState): void {
  app.addHook('onRequest', async (request, reply) => {
    const host = instanceHostIn(request.headers);
    if (!host) return;
    const onward = onwardOf(state, request.raw);
    if (onward) return forward(request.raw, reply.hijack().raw, onward.server, onward.headers);
    let bytes = 0;
    await finished(request.raw.on('data', (chunk: Buffer) => (bytes += chunk.length)));
    await platformHandler(
      state,
      (headers) => tokenFor(state, headers, host),
      (call) => describeCall(state, call, host, bytes),
    )(request, reply);
  });

  const tunnels = new Set<Duplex>();
  app.server.on('upgrade', (request: IncomingMessage, socket: Duplex, rest: Buffer) => {
    const onward = request.headers.upgrade?.toLowerCase() === 'websocket' && onwardOf(state, request);
    if (!onward) {
      // Declined, so it is read again as an ordinary request.
      socket.unshift(Buffer.concat([headOf(request, headersWithout(request, ['upgrade'])), rest]));
      return void app.server.emit('connection', socket);
    }
    tunnels.add(socket.on('close', () => tunnels.delete(socket)));
    tunnel(socket, onward.server, Buffer.concat([headOf(request, onward.headers), rest]));
  });
  app.addHook('preClose', (done) => {
    for (const socket of tunnels) socket.destroy();
    done();
  });
}
