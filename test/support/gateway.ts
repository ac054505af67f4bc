import * as v2 from '@modelcontextprotocol/client';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { Corp } from './corp.js';
import { startMcpServers } from './mcp-servers.js';
import { fileFor } from './providers-file.js';
import { uniqueName, userPath } from './stack.js';

const INFO = { name: 'test', version: '1' };
export const OPENS_URLS = { elicitation: { url: {} } };

export const textOf = (result) => result.content[0].text;
export const linkIn = (result) => /http\S+$/.exec(textOf(result))[0];
export const mcpFile = (stack, profiles) => fileFor(stack, 'mcp.json', JSON.stringify({ profiles }));

/** Each official client with its defaults, but for the one option by which 2.x speaks the new revision. */
export const CLIENTS = {
  '1.x': { Client, Transport: StreamableHTTPClientTransport },
  '2.x': { Client: v2.Client, Transport: v2.StreamableHTTPClientTransport },
  '2.x in 2026-07-28': {
    Client: v2.Client,
    Transport: v2.StreamableHTTPClientTransport,
    versionNegotiation: { mode: 'auto' },
  },
};
export const MODERN = '2.x in 2026-07-28';

/** Gives the client `call(name, arguments, options)`, which is the same for each kind. */
export async function connectClient(url, key, kind = MODERN, { fetch = undefined, ...options } = {}) {
  const { Client, Transport, versionNegotiation } = CLIENTS[kind];
  const client = new Client(INFO, { versionNegotiation, ...options });
  await client.connect(
    new Transport(new URL(url), { fetch, requestInit: { headers: { authorization: `Bearer ${key}` } } }),
  );
  return Object.assign(client, {
    call: (name, given = {}, options = {}) =>
      client.callTool({ name, arguments: given }, ...(kind === '1.x' ? [undefined] : []), options),
    names: async () => (await client.listTools()).tools.map(({ name }) => name),
  });
}

/** The providers `old` and `new`, whose MCP servers are of the SDKs 1.x and 2.x, and agents that reach them. */
export class Gateway {
  corp = new Corp();
  servers;
  minter;
  private stack;
  private clients = [];

  /** `profilesOf` is given the two servers as a profile names them. */
  async settings(stack, profilesOf, tools = undefined) {
    this.stack = stack;
    this.servers = await startMcpServers(tools);
    stack.defer(this.servers.close);
    stack.defer(() => this.closeClients());
    await this.corp.settings(stack);
    const { url } = this.corp;
    const provider = (displayName) => ({
      ...{ authorizationEndpoint: `${url}/authorize`, tokenEndpoint: `${url}/token`, clientId: 'broker' },
      ...{ displayName, apiOrigins: [this.servers.url] },
    });
    const providers = { old: provider('Old Notes'), new: provider('New Notes') };
    const at = (path) => ({ url: this.servers.url + path });
    return {
      PROVIDERS: JSON.stringify({ providers }),
      MCP_FILE: mcpFile(stack, profilesOf({ old: at('/old'), new: at('/new') })),
    };
  }

  async connect(userId, provider, key = this.stack.key) {
    const grant = {
      accessToken: `${provider}-${userId}`,
      refreshToken: uniqueName(),
      expiresAt: '2040-01-01T00:00:00Z',
    };
    await this.stack
      .api(key)
      .put(userPath(userId, `/connections/${provider}`))
      .send(grant)
      .expect(200);
  }

  async newUser(providers = ['osc', 'old', 'new']) {
    const userId = uniqueName();
    for (const provider of providers)
      await (provider === 'osc' ? this.stack.importUser(userId) : this.connect(userId, provider));
    return userId;
  }

  async keyFor(userId, fields = {}) {
    this.minter ??= this.stack.createKey({ name: 'assistant', scopes: ['mcp', 'proxy'] });
    const minting = this.stack.api((await this.minter).key).post(userPath(userId, '/keys'));
    return (await minting.send({ scopes: ['mcp'], ...fields }).expect(201)).body;
  }

  async agent(userId, { profile = 'all', kind = MODERN, limits = {}, key = undefined, ...options } = {}) {
    key ??= (await this.keyFor(userId, limits)).key;
    const client = await connectClient(`${this.stack.broker.internalUrl}/mcp/${profile}`, key, kind, options);
    this.clients.push(client);
    return client;
  }

  async closeClients() {
    await Promise.all(this.clients.splice(0).map((client) => client.close()));
  }
}
