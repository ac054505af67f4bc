import { Agent, Dispatcher, EnvHttpProxyAgent } from 'undici';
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
