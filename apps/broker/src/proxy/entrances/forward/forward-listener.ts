import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { type SecureContext, TLSSocket } from 'node:tls';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { RateLimiter, Semaphore } from '#concurrency';
import { Settings } from '#config';
import type { Provider } from '#providers';
import { type Caller, shareOf } from '../../../callers/caller.js';
import { ARRIVAL_MS } from '../../../server/http/arrival-deadline.js';
import { Problem } from '../../../server/http/problem.js';
import { answerOnSocket, hangUp, isFree, UpgradableRequest } from '../../../server/http/upgrades.js';
import { Logger } from '../../../server/runtime/logger.js';
import type { Login } from './login.js';

export const FORWARD_ROUTE = '/forward';
export const CA_ROUTE = '/ca.pem';

const HANDSHAKE_MS = 10_000;
const MAX_BEFORE_LOGIN = 1000;
const TLS_HANDSHAKE_RECORD = 0x16;

const FULL = new Problem(
  'overloaded',
  'This replica has PROXY_MAX_CALLS connections to its forward proxy, or PROXY_MAX_CALLS_PER_HOST for this host. Close idle ones, or try again.',
);

/** The log's `cause`, and its message. */
const FAULTS = {
  slow_handshake: `A tunnel was closed: its program began no request and finished no TLS handshake in ${HANDSHAKE_MS / 1000} seconds.`,
  untrusted_ca:
    "A program refused the broker's certificate: it does not trust the CA, or pins a certificate.",
  no_request:
    'A program closed its tunnel without a request. It may not trust the CA, or may pin a certificate.',
  not_http: 'A tunnel was closed: its program speaks something other than HTTP/1.1.',
  tls_failed: 'A tunnel was closed: TLS failed.',
  not_tls: "A tunnel was closed: its program began TLS, but the provider's origin is http:.",
};

/** What a CONNECT established, for the requests inside. */
export interface Tunnel {
  origin: URL;
  providers: Provider[];
  login: Login;
  callerName: string;
  used?: boolean;
}

declare module 'node:http' {
  interface IncomingMessage {
    /** Set by the forward proxy's listener alone. `target` is from the request line. */
    forwarded?: { target: string; tunnel?: Tunnel };
  }
}

function tlsFault({ code = '' }: NodeJS.ErrnoException): keyof typeof FAULTS {
  if (/UNKNOWN_CA|CERTIFICATE/.test(code)) return 'untrusted_ca';
  return code.endsWith('NO_APPLICATION_PROTOCOL') ? 'not_http' : 'tls_failed';
}

/** The forward proxy's sockets. Whatever is asked on them, in a tunnel or outside one, goes to the entrance's routes. */
@Injectable()
export class ForwardListener implements OnModuleDestroy {
  private server!: Server;
  private readonly tunnels = new WeakMap<Socket, Tunnel>();
  private readonly counted = new WeakSet<Socket>();
  private readonly beforeLogin = new Set<Socket>();
  private readonly beforeRequest = new Set<Socket>();
  private readonly replica: Semaphore;
  private readonly hosts: Semaphore;
  private readonly complaints = new RateLimiter({ windowMs: 10_000, maxKeys: 5000 });

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
  ) {
    this.replica = new Semaphore(settings.proxy.maxCalls);
    this.hosts = new Semaphore(settings.proxy.maxCallsPerHost);
  }

  createServer(router: Server): Server {
    const route = (request: IncomingMessage, response: ServerResponse): void => {
      const { socket, url: target = '', method } = request;
      const tunnel = this.tunnels.get(socket);
      if (tunnel && !tunnel.used) this.noteUse(socket, tunnel);
      request.forwarded = { target, tunnel };
      request.url = !tunnel && target === CA_ROUTE && method === 'GET' ? CA_ROUTE : FORWARD_ROUTE;
      // It is the program's own, and no load balancer's, so the audit log must not believe it.
      request.headers['x-forwarded-for'] = undefined;
      router.emit('request', request, response);
    };
    const timeouts = {
      keepAliveTimeout: this.settings.proxy.idleTimeoutMs,
      headersTimeout: ARRIVAL_MS,
      requestTimeout: 0,
    };
    const server = createServer({ ...timeouts, IncomingMessage: UpgradableRequest }, route);
    return (this.server = server
      .on('connection', (socket: Socket) => this.tunnels.has(socket) || this.awaitLogin(socket))
      .on('connect', (request: IncomingMessage, socket: Socket, early: Buffer) =>
        isFree(socket) ? route(request, answerOnSocket(request, socket, early)) : socket.destroy(),
      )
      .on('clientError', (error: NodeJS.ErrnoException, socket: Socket) =>
        this.dropUnreadable(socket, error),
      ));
  }

  /** Counts a connection until it closes, idle or not. A caller that fills a limit shuts out no other. */
  count(socket: Socket, caller: Caller, userId: string, host: string): void {
    if (this.counted.has(socket) || socket.destroyed) return;
    const owners = [caller.id, shareOf({ id: caller.id, userId })];
    const permits = [this.replica.tryAcquire('', owners), this.hosts.tryAcquire(host, owners)];
    const release = (): void => permits.forEach((permit) => permit?.());
    if (permits.includes(undefined)) {
      release();
      throw FULL;
    }
    this.counted.add(socket.once('close', release));
    this.beforeLogin.delete(socket);
  }

  /** Reads the tunnel's requests. Some clients tunnel plain HTTP too, so the first byte says whether there is TLS. */
  intercept(socket: Socket, tunnel: Tunnel, plain: Tunnel, secureContext?: SecureContext): void {
    const deadline = setTimeout(() => this.drop(socket, tunnel, 'slow_handshake'), HANDSHAKE_MS);
    const serve = (stream: Socket, served: Tunnel): void => {
      clearTimeout(deadline);
      this.tunnels.set(stream, served);
      this.server.emit('connection', stream.setTimeout(this.settings.proxy.idleTimeoutMs));
    };
    this.beforeRequest.add(socket);
    socket.once('close', () => {
      clearTimeout(deadline);
      this.beforeRequest.delete(socket);
    });
    const left = (): void => void socket.destroy();
    socket.once('end', left).once('data', (first: Buffer) => {
      socket.off('end', left).pause().unshift(first);
      if (first[0] !== TLS_HANDSHAKE_RECORD) {
        serve(socket, plain);
        return void socket.resume();
      }
      if (!secureContext) return this.drop(socket, tunnel, 'not_tls');
      const secure = new TLSSocket(socket, { isServer: true, secureContext, ALPNProtocols: ['http/1.1'] });
      // A reply that breaks off needs it, and Node's own throws on TLS.
      secure.resetAndDestroy = () => socket.resetAndDestroy() && secure.destroy();
      this.beforeRequest.add(secure).delete(socket);
      secure
        .once('secure', () => serve(secure, tunnel))
        // Outside a tls.Server, only this event tells of the errors that come after the handshake too.
        .on('_tlsError', (error: NodeJS.ErrnoException) => {
          if (error.code?.startsWith('ERR_SSL')) this.drop(secure, tunnel, tlsFault(error), error.code);
        })
        .once('end', () => tunnel.used || this.drop(secure, tunnel, 'no_request'))
        .once('close', (reset: boolean) => {
          if (this.beforeRequest.delete(secure) && reset) this.drop(secure, tunnel, 'no_request');
        });
    });
    socket.resume();
  }

  /** Node takes a connection for idle only once it has had a request. */
  onModuleDestroy(): void {
    for (const socket of [...this.beforeLogin, ...this.beforeRequest]) socket.destroy();
  }

  private noteUse(socket: Socket, tunnel: Tunnel): void {
    tunnel.used = true;
    this.beforeRequest.delete(socket.setTimeout(0));
  }

  /** Past the limit the oldest goes, so that silent connections keep nobody out. */
  private awaitLogin(socket: Socket): void {
    const [oldest] = this.beforeLogin;
    if (this.beforeLogin.size >= MAX_BEFORE_LOGIN) this.beforeLogin.delete(oldest!.destroy());
    const deadline = setTimeout(() => this.beforeLogin.has(socket) && socket.destroy(), HANDSHAKE_MS);
    this.beforeLogin.add(socket);
    socket.once('close', () => {
      clearTimeout(deadline);
      this.beforeLogin.delete(socket);
    });
  }

  private dropUnreadable(socket: Socket, { code = '' }: NodeJS.ErrnoException): void {
    const tunnel = this.tunnels.get(socket);
    const isGarbled = code.startsWith('HPE_');
    if (tunnel && isGarbled && code !== 'HPE_HEADER_OVERFLOW') this.complain(tunnel, 'not_http', code);
    // An answer must not land in the middle of an earlier request's reply.
    if (!isGarbled || !isFree(socket)) return void socket.destroy();
    const status = code === 'HPE_HEADER_OVERFLOW' ? '431 Request Header Fields Too Large' : '400 Bad Request';
    if (socket.writable) socket.write(`HTTP/1.1 ${status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`);
    hangUp(socket);
  }

  private drop(socket: Socket, tunnel: Tunnel, cause: keyof typeof FAULTS, code?: string): void {
    this.complain(tunnel, cause, code);
    socket.destroy();
  }

  /** Once for a tunnel, and now and then for a program that keeps trying. */
  private complain(tunnel: Tunnel, cause: keyof typeof FAULTS, code?: string): void {
    const { callerName: apiKey, origin, used } = tunnel;
    tunnel.used = true;
    if (used || this.complaints.take(`${apiKey} ${cause}`, 10) > 0) return;
    this.logger.warn({ apiKey, host: origin.host, cause, code }, FAULTS[cause]);
  }
}
