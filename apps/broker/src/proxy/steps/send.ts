import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { Dispatcher } from 'undici';
import { Settings } from '#config';
import { AccessLog } from '../../events/audit/access-log.js';
import { IdleConnections } from '../../grants/connections/idle-connections.js';
import type { ProxyCall } from '../proxy-call.js';
import { httpMethodOf, isWebSocket } from '../target.js';
import { Exchange } from '../transport/exchange.js';
import type { HeaderMap } from '../transport/headers.js';
import { createUpstreamAgent } from '../transport/upstream-agent.js';
import { Observe } from './observe.js';

/** For a body that was written anew, and a reply that can be read. */
const JSON_HEADERS = {
  'content-type': 'application/json',
  'content-encoding': undefined,
  'accept-encoding': 'identity',
};

/** The one place where a credential leaves through the proxy. */
@Injectable()
export class Send implements OnApplicationShutdown {
  private readonly agent: Dispatcher;

  constructor(
    private readonly accessLog: AccessLog,
    private readonly idle: IdleConnections,
    private readonly observe: Observe,
    settings: Settings,
  ) {
    this.agent = createUpstreamAgent(settings);
  }

  run(call: ProxyCall): Promise<void> | void {
    // The call may have waited for a refresh, and its key been revoked meanwhile.
    const confirming = call.request.caller.confirm();
    return confirming ? confirming.then(() => this.send(call)) : this.send(call);
  }

  async onApplicationShutdown(): Promise<void> {
    await this.agent.destroy();
  }

  private send(call: ProxyCall): Promise<void> | void {
    if (call.ended || call.request.hasCallerLeft()) return call.end('caller_left');
    this.recordUse(call);
    call.answered = false;
    const { route, upload, target } = call;
    const headers: HeaderMap = {
      ...call.headers,
      ...(route.json && JSON_HEADERS),
      ...call.credential.headers,
    };
    const body = route.json ? Buffer.from(JSON.stringify(route.json)) : upload.bytes;
    if (body) {
      call.bytesSent += body.length;
      call.waitFor('headers');
    } else headers['content-length'] = upload.length?.toString();
    const request = {
      origin: route.standIn ?? route.origin,
      method: httpMethodOf(target),
      upgrade: isWebSocket(target) ? 'websocket' : undefined,
      path: target.path + target.query,
      headers,
      body: body ?? upload.stream(),
    };
    const sentAt = performance.now();
    return new Promise((resolve) => {
      const exchange = new Exchange(call, () => {
        if (call.answered) this.observe.headerSeconds.observe((performance.now() - sentAt) / 1000);
        route.afterwards?.(call.grant!);
        resolve();
      });
      call.reply = exchange;
      this.agent.dispatch(request, exchange);
    });
  }

  private recordUse({ request, grant, credential }: ProxyCall): void {
    const { id: connectionId, userId, provider, workspace } = grant!;
    const { tokenId, lifetimeSeconds, serviceId } = credential;
    const detail = serviceId === undefined ? undefined : { serviceId };
    this.accessLog.delivered(
      {
        type: 'proxy.used',
        userId,
        provider,
        workspace,
        tokenId,
        detail,
        actor: request.caller,
        connectionId,
      },
      lifetimeSeconds,
    );
    this.idle.noteRead(connectionId);
  }
}
