import { METHODS, type Server } from 'node:http';
import { Injectable } from '@nestjs/common';
import type { FastifyInstance, FastifyReply, FastifyRequest, onRequestHookHandler } from 'fastify';
import { Settings } from '#config';
import type { Provider } from '#providers';
import { Authenticator } from '../../../callers/authenticator.js';
import { type Caller, mayUseProvider, shareOf } from '../../../callers/caller.js';
import { type Access, Gatekeeper } from '../../../callers/gatekeeper.js';
import { requireScope } from '../../../callers/limits.js';
import type { ConnectionSelector } from '../../../grants/connections/connection.js';
import { bareId } from '../../../server/apps/user-id.js';
import type { AccessRule } from '../../../server/http/access.js';
import { IDENTIFIER, matches } from '../../../server/http/fields.js';
import { problemOf } from '../../../server/http/problem-of.js';
import { Problem } from '../../../server/http/problem.js';
import { MAX_WAIT_SECONDS } from '../../approvals/prefer-wait.js';
import { PROXY_ACCESS, ProxyCall } from '../../proxy-call.js';
import { Steps } from '../../steps.js';
import { parseTarget } from '../../target.js';
import type { HeaderRewrite } from '../../transport/headers.js';
import { leaveBodyUnread, proxyRequestOf, requestedWorkspace, serve } from '../proxy-route.js';
import { absoluteAddress, addressInTunnel, destinationIn, hostnameOf, originAt } from './addresses.js';
import { CertificateAuthority } from './certificate-authority.js';
import { CA_ROUTE, FORWARD_ROUTE, ForwardListener, type Tunnel } from './forward-listener.js';
import { CHALLENGE, type Login, loginRequired, readLogin, withOwnLogin } from './login.js';
import { ProviderHosts } from './provider-hosts.js';
import { establish, UnreadHosts } from './unread-hosts.js';

const UNREAD_ACCESS: Access = { scope: 'proxy', limitedBy: { provider: 'none', user: 'named' } };

const NOT_A_PROXY_REQUEST = new Problem(
  'not_found',
  `This is the broker's FORWARD_PROXY_PORT. Name it in HTTPS_PROXY, or ask it for ${CA_ROUTE}.`,
);
const NO_PROVIDER = new Problem(
  'destination_refused',
  "None of this key's providers is at this scheme, host and port, and FORWARD_PROXY_TUNNEL_HOSTS does not list it.",
);

/** `Alt-Svc` would invite the program to go round the proxy. */
const passedOn: HeaderRewrite = (name, value) => (name === 'alt-svc' ? undefined : value);

/** Set before anything can be refused, so that a refusal is recorded with its destination. Without one, the route is not found. */
const noteDestination: onRequestHookHandler = ({ raw }, _reply, done) => {
  if (raw.forwarded) raw.proxyTarget = destinationIn(raw.forwarded.target, raw.forwarded.tunnel?.origin);
  done();
};

/** The entrance for programs that obey HTTPS_PROXY. Its routes share the other entrances' errors, logs and audit. */
@Injectable()
export class ForwardEntrance {
  constructor(
    private readonly listener: ForwardListener,
    private readonly authenticator: Authenticator,
    private readonly gatekeeper: Gatekeeper,
    private readonly hosts: ProviderHosts,
    private readonly unread: UnreadHosts,
    private readonly authority: CertificateAuthority,
    private readonly steps: Steps,
    private readonly settings: Settings,
  ) {}

  /** Returns its server, which does not listen yet. */
  async install(fastify: FastifyInstance): Promise<Server> {
    await this.authority.current();
    // A program may use any method, and should hear which ones the proxy takes.
    for (const method of METHODS)
      if (!fastify.supportedMethods.includes(method)) fastify.addHttpMethod(method);
    const access: AccessRule = {
      audience: 'forward',
      quiet: true,
      hooks: () => [noteDestination, leaveBodyUnread],
    };
    fastify.all(FORWARD_ROUTE, { config: { access } }, (request, reply) =>
      this.enter(request, reply).catch((error: unknown) => this.refuse(reply, error)),
    );
    fastify.get(CA_ROUTE, { config: { access } }, async (_request, reply) => {
      void reply.header('connection', 'close').type('application/x-pem-file');
      return (await this.authority.current()).certificate;
    });
    return this.listener.createServer(fastify.server);
  }

  private async enter(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const { target, tunnel } = request.raw.forwarded!;
    if (!tunnel && target.startsWith('/')) throw NOT_A_PROXY_REQUEST;
    const login = tunnel?.login ?? readLogin(request.headers['proxy-authorization']);
    request.params = { userId: login.userId };
    const bearer = `Bearer ${login.password}`;
    const caller = this.authenticator.recall(bearer) ?? (await this.authenticator.authenticate(bearer));
    const connection = this.identify(request, caller, login);
    if (request.method !== 'CONNECT') return this.call(reply, caller, connection, login);
    if (tunnel) throw new Problem('invalid_request', 'A tunnel cannot be opened inside another.');
    return this.connect(reply, caller, connection, login);
  }

  /** A 407 means nothing inside a tunnel. There the 401 closes it, and the next CONNECT gets the challenge. */
  private refuse(reply: FastifyReply, error: unknown): never {
    const { tunnel } = reply.request.raw.forwarded!;
    const { code, message = '' } = problemOf(error) ?? {};
    if (code === 'unauthorized') void reply.header('connection', 'close');
    if (tunnel || (code !== 'unauthorized' && code !== 'proxy_login_required')) throw error;
    void reply.header('proxy-authenticate', CHALLENGE);
    throw code === 'unauthorized' ? loginRequired(message, error) : error;
  }

  /** The provider is not known yet. The user is as the caller writes it, until the Gatekeeper has qualified it. */
  private identify(request: FastifyRequest, caller: Caller, login: Login): ConnectionSelector {
    const userId = caller.userId === undefined ? login.userId : bareId(caller.userId);
    if (!matches(IDENTIFIER, userId))
      throw loginRequired(`The name must be the user id, percent-encoded: ${IDENTIFIER.expected}.`);
    request.caller = caller;
    return (request.params = { userId, provider: '', workspace: undefined });
  }

  private async call(
    reply: FastifyReply,
    caller: Caller,
    connection: ConnectionSelector,
    login: Login,
  ): Promise<void> {
    const { request } = reply;
    const { raw } = request;
    const { target, tunnel } = raw.forwarded!;
    const address = tunnel ? addressInTunnel(tunnel.origin, target, raw) : absoluteAddress(target);
    if (!address) throw NOT_A_PROXY_REQUEST;
    const { origin, host, path } = address;
    raw.proxyTarget = { host, path };
    connection.workspace = requestedWorkspace(request);
    const providers = ownAmong(tunnel?.providers ?? this.hosts.at(origin), caller);
    if (providers.length === 0 && (tunnel || !this.unread.includes(new URL(origin)))) throw NO_PROVIDER;

    const admitting = this.admit(caller, connection, providers[0]);
    if (admitting) await admitting;
    if (!tunnel) this.listener.count(raw.socket, caller, connection.userId, host);
    const proxied = proxyRequestOf(raw, caller, connection, this.settings.proxy);
    if (providers.length > 1)
      connection.provider = await this.hosts.choose(providers, caller, connection, parseTarget(proxied));
    // An unmodified program would not ask again.
    proxied.approvalWaitSeconds = MAX_WAIT_SECONDS;
    proxied.rawHeaders = withOwnLogin(proxied.rawHeaders, login);
    const steps =
      providers.length > 0 ? this.steps : { run: (call: ProxyCall) => this.unread.send(call, origin) };
    return serve(steps, new ProxyCall(proxied), reply, passedOn);
  }

  private async connect(
    reply: FastifyReply,
    caller: Caller,
    connection: ConnectionSelector,
    login: Login,
  ): Promise<void> {
    const { raw } = reply.request;
    const [secure, plain] = ['https', 'http'].map((scheme): Tunnel => {
      const origin = originAt(scheme, raw.forwarded!.target.replace(/(?<!:\d+)$/, ':443'));
      return {
        origin,
        providers: ownAmong(this.hosts.at(origin.origin), caller),
        login,
        callerName: caller.name,
      };
    }) as [Tunnel, Tunnel];
    const { host } = secure.origin;
    const isUnread = secure.providers.length + plain.providers.length === 0;
    if (isUnread && !this.unread.includes(secure.origin)) throw NO_PROVIDER;
    // In a tunnel that is read, each request passes the Gatekeeper, and its refusal is one that the program can show.
    if (isUnread) await this.admit(caller, connection);
    else requireScope(caller, PROXY_ACCESS.scope);
    this.listener.count(raw.socket, caller, connection.userId, host);

    if (isUnread) {
      const call = new ProxyCall(proxyRequestOf(raw, caller, connection, this.settings.proxy));
      await this.unread.tunnel(call, secure.origin, reply.raw);
      return void reply.hijack();
    }
    const isSecure = secure.providers.length > 0;
    const leaf = isSecure
      ? await this.authority.leafFor(hostnameOf(secure.origin), shareOf(caller))
      : undefined;
    void reply.hijack();
    if (raw.socket.destroyed) return;
    establish(reply.raw);
    this.listener.intercept(raw.socket, secure, plain, leaf);
  }

  /** Without a provider, for a host that is tunnelled unread. */
  private admit(caller: Caller, connection: ConnectionSelector, provider?: Provider): Promise<void> | void {
    connection.provider = provider?.name ?? '';
    return this.gatekeeper.admit(caller, provider ? PROXY_ACCESS : UNREAD_ACCESS, connection.userId, () => ({
      provider: provider?.name,
      workspaceInput: connection,
      userInputs: [connection],
    }));
  }
}

function ownAmong(providers: Provider[], caller: Caller): Provider[] {
  return providers.filter(({ name }) => mayUseProvider(caller, name));
}
