import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import type { Dispatcher } from 'undici';
import { Settings } from '#config';
import { OSC } from '#providers';
import { requireProxyRule } from '../../callers/limits.js';
import { AccessLog } from '../../events/audit/access-log.js';
import { IdleConnections } from '../../grants/connections/idle-connections.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { problemOf } from '../../server/http/problem-of.js';
import { UNKNOWN_PROVIDER } from '../../server/http/problem.js';
import { traceProxiedCall } from '../../server/runtime/spans.js';
import { TokensService } from '../tokens.service.js';
import { AccessTokens } from './access-tokens.js';
import { Call, type Order } from './call.js';
import { CallsInFlight } from './calls-in-flight.js';
import { Exchange } from './exchange.js';
import { type HeaderMap, readRequestHead, type RequestHead } from './headers.js';
import { JSON_HEADERS, parseJson } from './json.js';
import { OscApis } from './osc/osc-apis.js';
import type { Apis, Credential, Passage } from './passage.js';
import { ProviderApis } from './provider-apis.js';
import { ProxyMeters } from './proxy-meters.js';
import { parseTarget } from './target.js';
import { MAX_KEPT_BYTES, Upload, uploadTooLarge } from './upload.js';
import { createUpstreamAgent } from './upstream-agent.js';

/** A call that has been allowed. */
interface Journey {
  call: Call;
  grant: StoredToken;
  passage: Passage;
  headers: HeaderMap;
  upload: Upload;
}

/** Makes a caller's call with a user's credential. Whatever route a call came in on, its destination is judged here. */
@Injectable()
export class Relay implements OnApplicationShutdown {
  private readonly agent: Dispatcher;
  private readonly apis: Map<string, Apis>;

  constructor(
    private readonly tokens: TokensService,
    private readonly calls: CallsInFlight,
    private readonly accessLog: AccessLog,
    private readonly idle: IdleConnections,
    private readonly meters: ProxyMeters,
    private readonly settings: Settings,
    providers: ProviderRegistry,
    accessTokens: AccessTokens,
    osc: OscApis,
  ) {
    this.agent = createUpstreamAgent(settings);
    this.apis = new Map(
      providers.all.map((each) => [
        each.name,
        each.name === OSC ? osc : new ProviderApis(each, accessTokens),
      ]),
    );
  }

  /** Resolves once upstream's reply has begun. If it rejects, nothing has been written to `reply`. */
  relay(order: Order, reply: FastifyReply): Promise<void> {
    const { method, raw } = reply.request;
    const limits = order.limits ?? this.settings.relay;
    const apis = this.apis.get(order.connection.provider);
    if (!apis) throw UNKNOWN_PROVIDER;
    try {
      const target = parseTarget(method, order.target);
      const head = readRequestHead(raw.rawHeaders, order.headers);
      requireProxyRule(order.caller, target);
      if ((head.length ?? 0) > limits.maxUploadBytes) throw uploadTooLarge(limits.maxUploadBytes);
      this.calls.requireRoomFor(target.host, order.caller.id);
      const call = new Call(order, target, reply, limits);
      this.calls.add(call);
      this.carry(call, apis, head).catch((error: unknown) => call.fail(error));
      return call.settled;
    } catch (error) {
      this.meters.countOutcome(order.connection.provider, problemOf(error)?.code ?? 'internal_error');
      throw error;
    }
  }

  async onApplicationShutdown(): Promise<void> {
    await this.agent.destroy();
  }

  private async carry(call: Call, apis: Apis, { headers, length }: RequestHead): Promise<void> {
    const upload = new Upload(call, length);
    const admitted = await apis.admit(call, upload);
    const grant = await this.tokens.valid(call.order.caller, call.order.connection);
    call.connectionId = grant.id;
    const passage = await admitted(grant);
    traceProxiedCall(call, passage);
    const journey = { call, grant, passage, headers, upload };

    let body: Buffer | undefined;
    if (passage.json) {
      body = Buffer.from(JSON.stringify(passage.json));
      Object.assign(headers, JSON_HEADERS);
    } else if (length !== undefined && length <= MAX_KEPT_BYTES) body = await upload.whole();

    let exchange = await this.send(journey, passage.credential, body);
    if (exchange && (await exchange.status) === 401) exchange = await this.replay(journey, exchange, body);
    if (!exchange) return;
    const status = (await exchange.status) ?? 0;
    if (!passage.rewriteReply || status < 200 || status >= 300) return exchange.pass();

    const text = JSON.stringify(passage.rewriteReply(parseJson(await exchange.smallBody())));
    if (call.ended) return;
    call.beginReply(status, ['content-type', 'application/json', 'cache-control', 'no-store']);
    call.response.end(text);
  }

  /** The credential is replaced even if the body cannot be sent again, so that the caller's own next try works. */
  private async replay(journey: Journey, rejected: Exchange, sent?: Buffer): Promise<Exchange | undefined> {
    const body = sent ?? (await journey.upload.whole());
    journey.call.waitFor('broker');
    const credential = await journey.passage.credential.replace().catch((error: unknown) => {
      if ((problemOf(error)?.code ?? 'not_connected') === 'not_connected') throw error;
    });
    if (!credential || !body) return rejected;
    rejected.drop();
    return this.send(journey, credential, body);
  }

  /** The one place where a credential leaves through the proxy. Without `body`, the upload is streamed. */
  private async send(journey: Journey, credential: Credential, body?: Buffer): Promise<Exchange | undefined> {
    const { call, passage, upload } = journey;
    // The call may have waited for a refresh, and its key been revoked meanwhile.
    await call.order.caller.confirm();
    if (call.ended || call.response.req.socket.destroyed) return undefined;
    this.recordUse(journey, credential);

    const { method, path, query } = call.target;
    const headers = { ...journey.headers, ...credential.headers };
    const exchange = new Exchange(call, passage.origin + path + query);
    if (body) {
      call.bytesSent += body.length;
      call.waitFor('headers');
    } else headers['content-length'] = upload.length?.toString();
    const sentAt = performance.now();
    this.agent.dispatch(
      {
        origin: passage.standIn ?? passage.origin,
        method,
        path: path + query,
        headers,
        body: body ?? upload.stream(),
      },
      exchange,
    );
    if (await exchange.status) this.meters.timeHeaders(performance.now() - sentAt);
    passage.afterwards?.();
    return exchange;
  }

  private recordUse({ call, grant }: Journey, { tokenId, lifetimeSeconds, serviceId }: Credential): void {
    const { userId, provider, workspace } = grant;
    const detail = serviceId === undefined ? undefined : { serviceId };
    this.accessLog.proxied(
      { userId, provider, workspace, tokenId, detail, actor: call.order.caller, connectionId: grant.id },
      lifetimeSeconds,
    );
    this.idle.noteRead(grant.id);
  }
}
