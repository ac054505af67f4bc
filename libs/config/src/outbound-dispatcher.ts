import { once } from 'node:events';
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import { Agent, Client, Dispatcher, EnvHttpProxyAgent } from 'undici';
import { decodedOrLiteral } from './database-url.js';
import { type NoProxy, parseNoProxy } from './no-proxy.js';
import type { Settings } from './settings.js';

type AgentOptions = Omit<EnvHttpProxyAgent.Options, keyof Settings['outboundProxy']>;

/** undici's own reading of NO_PROXY knows no ranges. */
class ByNoProxy extends Dispatcher {
  constructor(
    private readonly noProxy: NoProxy,
    private readonly direct: Dispatcher,
    private readonly proxied: Dispatcher,
  ) {
    super();
  }

  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    const agent = this.noProxy.covers(new URL(options.origin ?? '')) ? this.direct : this.proxied;
    return agent.dispatch(options, handler);
  }

  override async close(): Promise<void> {
    await Promise.all([this.direct.close(), this.proxied.close()]);
  }

  override async destroy(): Promise<void> {
    await Promise.all([this.direct.destroy(), this.proxied.destroy()]);
  }
}

/** Calls through HTTP_PROXY or HTTPS_PROXY, except to what NO_PROXY covers. `options` hold on either route. */
export function createOutboundDispatcher(
  proxy: Settings['outboundProxy'],
  options: AgentOptions = {},
): Dispatcher {
  const { httpProxy, httpsProxy, noProxy } = proxy;
  if (!httpProxy && !httpsProxy) return new Agent(options);
  const proxied = new EnvHttpProxyAgent({ ...options, httpProxy, httpsProxy, noProxy: '' });
  return noProxy ? new ByNoProxy(parseNoProxy(noProxy), new Agent(options), proxied) : proxied;
}

async function connectThrough(proxy: URL, authority: string, signal: AbortSignal): Promise<Duplex> {
  const login = [proxy.username, proxy.password].map(decodedOrLiteral).join(':');
  const authorization = proxy.username ? `Basic ${Buffer.from(login).toString('base64')}` : undefined;
  const headers = { host: authority, 'proxy-authorization': authorization };
  const client = new Client(proxy.origin);
  const { statusCode, socket } = await client
    .connect({ path: authority, headers, signal })
    .finally(() => client.destroy());
  if (statusCode === 200) return socket;
  socket.on('error', () => undefined).destroy();
  throw Object.assign(new Error('No tunnel.'), { code: `a proxy on the way answered ${statusCode}` });
}

/** A TCP connection to an `https:` URL's host, by the route that a call to it would take. */
export async function openTunnel(
  { httpProxy, httpsProxy, noProxy }: Settings['outboundProxy'],
  url: URL,
  timeoutMs: number,
): Promise<Duplex> {
  const [port, signal] = [Number(url.port || 443), AbortSignal.timeout(timeoutMs)];
  const proxy = httpsProxy || httpProxy;
  if (proxy && !parseNoProxy(noProxy).covers(url))
    return connectThrough(new URL(proxy), `${url.hostname}:${port}`, signal);
  const socket = connect({ host: url.hostname.replace(/^\[|\]$/g, ''), port, noDelay: true });
  await once(socket, 'connect', { signal }).catch((error: unknown) => {
    socket.destroy();
    throw error;
  });
  return socket;
}
