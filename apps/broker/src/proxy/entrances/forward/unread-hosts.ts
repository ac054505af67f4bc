import type { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { Dispatcher } from 'undici';
import { Settings } from '#config';
import { openTunnel } from '#config/outbound';
import { HostPattern } from '../../../callers/proxy-rules.js';
import { Problem } from '../../../server/http/problem.js';
import type { ProxyCall } from '../../proxy-call.js';
import { bufferedReply } from '../../reply-bodies.js';
import { LimitInFlight } from '../../steps/limit-in-flight.js';
import { ParseRequest } from '../../steps/parse-request.js';
import { httpMethodOf, isWebSocket } from '../../target.js';
import { Exchange } from '../../transport/exchange.js';
import { createUpstreamAgent } from '../../transport/upstream-agent.js';
import { relayWebSocket } from '../../transport/websocket.js';

/** Tells the caller that its CONNECT has succeeded, and takes the socket from the response. */
export function establish(response: ServerResponse): void {
  const socket = response.socket!;
  response.detachSocket(socket);
  socket.write('HTTP/1.1 200 Connection Established\r\n\r\n');
  response.emit('close');
}

/** FORWARD_PROXY_TUNNEL_HOSTS. What goes there has no credential, but is counted and ended like any call in flight. */
@Injectable()
export class UnreadHosts implements OnApplicationShutdown {
  private readonly patterns: HostPattern[];
  private agent?: Dispatcher;

  constructor(
    private readonly parse: ParseRequest,
    private readonly limit: LimitInFlight,
    private readonly settings: Settings,
  ) {
    const { tunnelHosts } = settings.forwardProxy;
    const withPorts = (host: string): string[] =>
      /:\d+$/.test(host) ? [host] : [`${host}:443`, `${host}:80`];
    this.patterns = tunnelHosts.flatMap(withPorts).map((host) => new HostPattern(host));
  }

  includes({ hostname, port, protocol }: URL): boolean {
    const authority = `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`;
    return this.patterns.some((pattern) => pattern.matches(authority));
  }

  async tunnel(call: ProxyCall, destination: URL, response: ServerResponse): Promise<void> {
    const { socket } = response.req;
    call.target = { method: 'CONNECT', host: destination.host, path: '/', query: '' };
    let upstream: Duplex;
    try {
      this.limit.run(call);
      upstream = await this.dial(destination);
    } catch (error) {
      call.fail(error);
      throw error;
    }
    call.onEnd(() => upstream.destroy());
    if (call.ended) throw call.error ?? new Problem('invalid_request', 'The caller has left.');
    call.reply = bufferedReply((call.status = 101), {}, Buffer.alloc(0));
    call.waitFor('upstream');
    establish(response);
    relayWebSocket(call, socket, upstream);
  }

  /** For plain HTTP, which comes as requests and not as a tunnel. Afterwards the call has a reply, or has ended. */
  send(call: ProxyCall, origin: string): Promise<void> {
    return new Promise((answered) => {
      this.parse.run(call);
      this.limit.run(call);
      const { target, headers, upload } = call;
      if (upload.bytes) call.waitFor('headers');
      else headers['content-length'] = upload.length?.toString();
      const request = {
        origin,
        method: httpMethodOf(target),
        upgrade: isWebSocket(target) ? 'websocket' : undefined,
        path: target.path + target.query,
        headers,
        body: upload.bytes ?? upload.stream(),
      };
      this.agent ??= createUpstreamAgent(this.settings);
      this.agent.dispatch(request, (call.reply = new Exchange(call, answered)));
    });
  }

  async onApplicationShutdown(): Promise<void> {
    await this.agent?.destroy();
  }

  private async dial(destination: URL): Promise<Duplex> {
    const { outboundProxy, providerTimeoutMs } = this.settings;
    try {
      return (await openTunnel(outboundProxy, destination, providerTimeoutMs)).on('error', () => undefined);
    } catch (error) {
      const { code = 'network error' } = error as NodeJS.ErrnoException;
      throw new Problem('upstream_unreachable', `The connection to this host failed (${code}).`);
    }
  }
}
