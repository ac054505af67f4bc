import { connectUser } from '../support/connect.js';
import { approveAtOidc, startOidcServer } from '../support/oidc-server.js';
import { startProtectedMcpServer } from '../support/protected-mcp-server.js';
import { localServer } from '../support/local-server.js';
import { providersFile } from '../support/providers-file.js';
import { useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';

/** What a proxy that ends TLS would call. */
const plain = (url) => url.replace(/^https:/, 'http:');
let oidc, registeredUser;
let readable = true;

async function readDocument(clientId) {
  const document = readable && (await (await fetch(plain(clientId))).json());
  return document.client_id === clientId ? document : undefined;
}

const stack = useStack({
  env: async (stack) => {
    const [reading, unaware] = [
      await startProtectedMcpServer({ readDocument }),
      await startProtectedMcpServer(),
    ];
    // It fetches from no private address, so to it this broker is one on a private network.
    oidc = await startOidcServer({
      features: {
        registration: { enabled: true },
        clientIdMetadataDocument: { enabled: true, ack: 'draft-03' },
        resourceIndicators: { getResourceServerInfo: () => ({ scope: 'read' }) },
      },
    });
    const behindOidc = await localServer(({ url }) => ({
      body: { resource: `${url.origin}/mcp`, authorization_servers: [oidc.url], scopes_supported: ['read'] },
    }));
    for (const { close } of [reading, unaware, oidc, behindOidc]) stack.defer(close);
    const providers = {
      notes: { resource: reading.url },
      chosen: { resource: reading.url, registrationEndpoint: new URL('/register', reading.url).href },
      unaware: { resource: unaware.url },
      private: { resource: `${behindOidc.url}/mcp` },
    };
    return { PROVIDERS_FILE: providersFile(stack, providers) };
  },
});

const documentUrl = (provider) => `${stack.url}/auth/clients/${provider}`;
const clientOf = async (userId) => (await stack.rows(userId))[0].client_id;

const connect = (provider, approve = undefined) =>
  connectUser(stack, provider, approve, {}, new Visitor(plain));

test('under HTTP there is no document, and the broker registers', async () => {
  registeredUser = await connect('notes');
  expect(await clientOf(registeredUser)).not.toContain('/');
  expect((await fetch(documentUrl('notes'))).status).toBe(404);
});

describe('under HTTPS', () => {
  beforeAll(() => stack.restart({ PUBLIC_URL: `https://127.0.0.1:${stack.env.PORT}` }));

  test("a new grant is the document's, and one of the registered client still refreshes", async () => {
    const userId = await connect('notes');
    expect(await clientOf(userId)).toBe(documentUrl('notes'));
    expect(await stack.sql(`SELECT id FROM oauth_clients WHERE provider = 'notes'`)).toHaveLength(1);
    for (const each of [userId, registeredUser])
      expect((await stack.forceRefresh(each, 'notes')).status).toBe(200);
  });

  test('the document is one that oidc-provider finds valid, and only MCP servers have one', async () => {
    const response = await fetch(plain(documentUrl('private')));
    const document = JSON.parse(await response.text());
    expect(response.headers.get('cache-control')).toBe('public, max-age=3600');
    expect(document).toMatchObject({
      client_id: documentUrl('private'),
      redirect_uris: [`${stack.url}/auth/callback/private`],
      token_endpoint_auth_method: 'none',
    });
    await oidc.provider.Client.validate(document);
    for (const name of ['osc', 'nobody']) expect((await fetch(plain(documentUrl(name)))).status).toBe(404);
  });

  test.each([
    ['takes no documents', 'unaware', undefined],
    ['has a registrationEndpoint in its entry', 'chosen', undefined],
    ['cannot reach the broker', 'private', approveAtOidc],
  ])('a server that %s gets a registration', async (_name, provider, approve) => {
    expect(await clientOf(await connect(provider, approve))).not.toContain('/');
  });

  test('doctor and reregister say which client is in use', async () => {
    const { findings } = JSON.parse((await stack.cli(['doctor', '--json'])).stdout);
    expect(findings.filter(({ check }) => check.startsWith('client at'))).toMatchObject([
      { check: 'client at notes', result: 'ok', detail: expect.stringContaining(documentUrl('notes')) },
      { check: 'client at private', result: 'warn' },
    ]);
    expect((await stack.cli(['providers', 'reregister', 'notes'])).stderr).toContain('metadata document');
    expect((await stack.cli(['providers', 'try', 'notes'], {}, { input: '' })).stdout).toContain(
      '/auth/clients/notes',
    );
  });

  test('a grant outlasts a time when its server cannot read the document', async () => {
    const userId = await connect('notes');
    readable = false;
    // Started now, it finds the document refused and a registered client accepted.
    await stack.restart();
    expect((await stack.forceRefresh(userId, 'notes')).body.code).toBe('provider_unavailable');
    expect(await stack.connection(userId)).toMatchObject({
      status: 'active',
      lastError: { code: 'invalid_client' },
    });
    readable = true;
    await stack.makeDue(userId, { expired: true });
    await stack.token(userId, { provider: 'notes' }).expect(200);
  });
});
