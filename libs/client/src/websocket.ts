import { BrokerError } from './errors.js';
import { segment, userPath, workspaceHeader } from './paths.js';
import { reveal } from './revealed.js';
import type { Transport } from './transport.js';
import type { ConnectionOptions } from './types.js';

/** What a WebSocket library needs. Logging, serialising or spreading it leaves out the headers, which hold the key. */
export class WebSocketRequest {
  readonly #key: string;
  readonly #headers: Record<string, string>;

  constructor(
    /** At the broker, with `ws:` or `wss:`. */
    readonly url: string,
    key: string,
    headers: Record<string, string>,
  ) {
    this.#key = key;
    this.#headers = headers;
  }

  get headers(): Record<string, string> {
    return { ...this.#headers, authorization: `Bearer ${reveal(this.#key)}` };
  }
}

export async function webSocketRequest(
  transport: Transport,
  userId: string,
  target: string | URL,
  { provider = 'osc', workspace = null, signal }: ConnectionOptions,
): Promise<WebSocketRequest> {
  const given = URL.canParse(String(target)) ? new URL(target) : undefined;
  if (!given || !/^(ws|http)s?:$/.test(given.protocol))
    throw new BrokerError('invalid_request', 'url must start with wss://, ws://, https:// or http://.');
  const path = userPath(userId, `/proxy/${segment('provider', provider)}/${given.host}${given.pathname}`);
  const url = transport.proxyUrl(path, given.search).href.replace(/^http/, 'ws');
  // A library that follows a redirect would otherwise take the key to the API.
  const headers: Record<string, string> = { 'broker-links': 'proxy' };
  if (workspace !== null) headers['broker-workspace'] = workspaceHeader(workspace);
  return new WebSocketRequest(url, await transport.key({ signal }), headers);
}
