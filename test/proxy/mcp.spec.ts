import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { ToolListChangedNotificationSchema } from '@modelcontextprotocol/sdk/types.js';
import { connectUser } from '../support/connect.js';
import { CLIENTS, Gateway, linkIn, OPENS_URLS, textOf } from '../support/gateway.js';
import { callersFile } from '../support/jwt-issuer.js';
import { said, spelt } from '../support/mcp-servers.js';
import { approveAtOidc, startOidcServer } from '../support/oidc-server.js';
import { reservePort } from '../support/ports.js';
import { startProtectedMcpServer } from '../support/protected-mcp-server.js';
import { providersFile } from '../support/providers-file.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const MINIO = 'minio-minio';
const gateway = new Gateway();
let oidc, manager;
const stack = useStack({
  env: async (stack) => {
    const getResourceServerInfo = (_context, audience) => ({
      scope: 'mcp',
      audience,
      accessTokenFormat: 'jwt',
    });
    oidc = await startOidcServer({
      scopes: ['openid', 'offline_access', 'mcp'],
      features: { registration: { enabled: true }, resourceIndicators: { getResourceServerInfo } },
    });
    stack.defer(oidc.close);
    const people = {
      ...{ issuer: oidc.url, audience: `${stack.url}/mcp/open`, claims: { scope: 'mcp' }, userClaim: 'sub' },
      ...{ scopes: ['mcp'], mcpProfiles: ['open'] },
    };
    const vault = await startProtectedMcpServer();
    stack.defer(vault.close);
    const careful = { tools: ['echo', 'create_*'], needsApproval: ['create_*'] };
    return {
      ...(await gateway.settings(stack, (servers) => ({
        all: { servers: { osc: {}, ...servers } },
        open: { public: true, servers: { new: servers.new } },
        vault: { servers: { vault: {} } },
        starred: { servers: { new: { ...servers.new, tools: ['*_*_*_note'] } } },
        careful: {
          servers: {
            osc: {
              tools: ['list_*', '*ete_instance', 'create_instance'],
              needsApproval: ['create_instance'],
            },
            old: { ...servers.old, ...careful },
            new: { ...servers.new, ...careful },
          },
        },
      }))),
      PROVIDERS_FILE: providersFile(stack, { vault: { resource: vault.url } }),
      CALLERS_FILE: callersFile(stack, { people }),
      INTERNAL_PORT: String(await reservePort()),
    };
  },
});
beforeAll(async () => {
  manager = stack.api(
    (await stack.createKey({ name: 'site', scopes: ['access:manage', 'activity:read'] })).key,
  );
});
afterEach(async () => {
  gateway.servers.instead = undefined;
  await gateway.closeClients();
});

const KINDS = Object.keys(CLIENTS);
const PAIRS = KINDS.flatMap((kind) => ['old', 'new'].map((server) => [kind, server]));
const jsonOf = (result) => JSON.parse(textOf(result));
const failureOf = (result) => (result.isError ? textOf(result) : `It worked: ${textOf(result)}`);
const sentFor = (userId) =>
  gateway.servers.requests.filter(({ headers }) => headers.authorization?.endsWith(`-${userId}`));
const activityOf = async (userId) =>
  (await manager.get(userPath(userId, '/activity')).expect(200)).body.items;

async function decide(userId, decision = 'approve') {
  const pending = await until(async () => (await manager.get(userPath(userId, '/approvals'))).body.items[0]);
  await manager
    .post(userPath(userId, `/approvals/${pending.id}`))
    .send({ decision })
    .expect(200);
  return pending;
}

/** Resolves once the server is running the tool. */
async function startSlow(agent, server, options = {}) {
  const id = uniqueName();
  const result = agent.call(`${server}__slow`, { id }, options).catch((error) => error);
  return { id, result, finish: await until(() => gateway.servers.running.get(id)) };
}

function post(
  body,
  { key = undefined, profile = 'all', base = stack.broker.internalUrl, headers = {}, method = 'POST' },
) {
  const usual = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };
  return fetch(`${base}/mcp/${profile}`, {
    method,
    headers: { ...usual, ...(key && { authorization: `Bearer ${key}` }), ...headers },
    body: typeof body === 'object' ? JSON.stringify(body) : body,
  });
}
const answerWith = (response, { id }, outcome, status = 200) =>
  response
    .writeHead(status, { 'content-type': 'application/json' })
    .end(JSON.stringify({ jsonrpc: '2.0', id, ...outcome }));
const toolCallsOf = (userId) => sentFor(userId).filter(({ body }) => body?.method === 'tools/call');
const PING = { jsonrpc: '2.0', id: 1, method: 'ping' };

describe.each(PAIRS)('the client %s and the %s server', (kind, server) => {
  test("a tool is called with the user's token, in the server's own revision, and never with the key", async () => {
    const userId = await gateway.newUser([server]);
    const { key } = await gateway.keyFor(userId);
    const agent = await gateway.agent(userId, { kind, key });
    expect(textOf(await agent.call(`${server}__whose_token`))).toBe(spelt(`Bearer ${server}-${userId}`));
    expect(await agent.names()).toContain(`${server}__echo`);
    expect(textOf(await agent.call(`${server}__in_region`, { region: 'north' }))).toBe('north');
    expect(JSON.stringify(sentFor(userId))).not.toContain(key);
    const { headers } = sentFor(userId).at(-1);
    expect([headers['mcp-protocol-version'], headers['mcp-param-region']]).toEqual(
      server === 'old' ? ['2025-11-25', undefined] : ['2026-07-28', 'north'],
    );
  });

  test('progress passes while the tool runs, and cancelling or hanging up ends it', async () => {
    const agent = await gateway.agent(await gateway.newUser([server]), { kind });
    const heard = [];
    const first = await startSlow(agent, server, { onprogress: (progress) => heard.push(progress) });
    expect(await until(() => heard[0])).toEqual({ progress: 1, total: 2 });

    const abort = new AbortController();
    const cancelled = await startSlow(agent, server, { signal: abort.signal });
    abort.abort();
    await until(() => gateway.servers.cancelled.has(cancelled.id));
    first.finish();
    expect(textOf(await first.result)).toBe(`Finished ${first.id}`);

    const left = await startSlow(agent, server);
    await agent.close();
    await until(() => gateway.servers.cancelled.has(left.id));
  });
});

describe('a profile', () => {
  test('lists and calls only its own tools, by the names that their servers list', async () => {
    const userId = await gateway.newUser();
    const agent = await gateway.agent(userId, { profile: 'careful' });
    expect(await agent.names()).toEqual([
      ...['osc__list_services', 'osc__list_instances', 'osc__create_instance', 'osc__delete_instance'],
      ...['old__echo', 'old__create_note', 'new__echo', 'new__create_note'],
    ]);
    for (const name of [
      'old__delete_everything',
      'osc__get_balance',
      'new__create_Note',
      'corp__echo',
      'echo',
      'a\0',
    ])
      await expect(agent.call(name)).rejects.toMatchObject({ code: -32602 });
    expect(sentFor(userId).filter(({ body }) => body?.method === 'tools/call')).toEqual([]);
  });

  test('a name longer than any tool has is refused before the patterns, which it would keep busy', async () => {
    const userId = await gateway.newUser(['new']);
    const agent = await gateway.agent(userId, { profile: 'starred', kind: '1.x' });
    await expect(agent.call(`new__${'_'.repeat(200)}note`)).rejects.toMatchObject({ code: -32602 });
    expect(sentFor(userId)).toEqual([]);
  });

  test("a key's providers and proxyRules hold", async () => {
    const userId = await gateway.newUser(['osc', 'new']);
    const limited = await gateway.agent(userId, { limits: { providers: ['new'] } });
    expect((await limited.names()).filter((name) => !name.startsWith('new__'))).toEqual([]);
    for (const name of ['old__echo', 'old__connect', 'osc__get_balance'])
      expect(failureOf(await limited.call(name))).toContain('limited to the providers new');
    const ruled = await gateway.agent(userId, { limits: { proxyRules: ['GET money.svc.prod.osaas.io/*'] } });
    expect(failureOf(await ruled.call('new__echo', { text: 'a' }))).toContain('destination_refused');
    expect(jsonOf(await ruled.call('osc__get_balance')).remainingTokens).toBeGreaterThan(0);
  });

  test('a server that hangs hides only its own tools', async () => {
    gateway.servers.instead = ({ path }) => path === '/old';
    const names = await (await gateway.agent(await gateway.newUser())).names();
    expect([...new Set(names.map((name) => name.split('__')[0]))]).toEqual(['osc', 'new']);
  });

  test('a list is followed through its pages, up to 500 tools', async () => {
    gateway.servers.instead = ({ body }, response) => {
      if (body?.method !== 'tools/list') return false;
      const page = Number(body.params.cursor ?? 0);
      const names = ['no name', ...Array.from({ length: 150 }, (_, index) => `t${page}_${index}`)];
      const result = {
        tools: names.map((name) => ({ name, inputSchema: { type: 'object' } })),
        nextCursor: `${page + 1}`,
      };
      return response
        .setHeader('content-type', 'application/json')
        .end(JSON.stringify({ jsonrpc: '2.0', id: body.id, result }));
    };
    const names = await (
      await gateway.agent(await gateway.newUser(['old']), { limits: { providers: ['old'] } })
    ).names();
    expect([names.length, names[0], names.at(-1)]).toEqual([500, 'old__t0_0', 'old__t3_49']);
  });
});

describe('sessions with a server', () => {
  const sessionsOf = (userId) => [
    ...new Set(sentFor(userId).flatMap(({ headers }) => headers['mcp-session-id'] ?? [])),
  ];

  test('one is used again, with calls side by side, and by no other user, key or sign-in', async () => {
    const [one, other] = [await gateway.newUser(['old']), await gateway.newUser(['old'])];
    const agents = [await gateway.agent(one), await gateway.agent(one), await gateway.agent(other)];
    const texts = Array.from({ length: 12 }, uniqueName);
    const results = await Promise.all(
      texts.map((text, index) => agents[index % 3].call('old__echo', { text })),
    );
    expect(results.map(textOf)).toEqual(texts);
    expect(new Set([...sessionsOf(one), ...sessionsOf(other)]).size).toBe(3);
    await gateway.connect(other, 'old');
    await agents[2].call('old__echo', { text: 'a' });
    expect(sessionsOf(other)).toHaveLength(2);
  });

  test('one that the server has lost is made anew, and costs no second approval', async () => {
    const userId = await gateway.newUser(['old']);
    const agent = await gateway.agent(userId, { profile: 'careful' });
    const title = uniqueName();
    await agent.call('old__create_note', { title });
    await decide(userId);
    gateway.servers.sessions.clear();
    expect(textOf(await agent.call('old__create_note', { title }))).toBe(`Made ${title}`);
    expect(gateway.servers.notes.filter((each) => each === title)).toHaveLength(1);
  });

  test.each(['profile', 'key'])(
    'a redirect within the server is followed, and costs no second approval for the %s',
    async (asker) => {
      const userId = await gateway.newUser(['new']);
      const limits = { needsApproval: [`POST ${new URL(gateway.servers.url).host}/**`] };
      const agent = await gateway.agent(userId, asker === 'key' ? { limits } : { profile: 'careful' });
      await agent.call('new__create_note', { title: 'moved' });
      await decide(userId);
      gateway.servers.instead = ({ path }, response) =>
        path === '/new' && response.writeHead(307, { location: '/new/' }).end();
      expect(textOf(await agent.call('new__create_note', { title: 'moved' }))).toBe('Made moved');
    },
  );

  test('a redirect to where the key needs approval asks for it', async () => {
    const userId = await gateway.newUser(['new']);
    const needsApproval = [`POST ${new URL(gateway.servers.url).host}/new/guarded`];
    const agent = await gateway.agent(userId, { limits: { needsApproval } });
    gateway.servers.instead = ({ path }, response) =>
      path === '/new' && response.writeHead(307, { location: '/new/guarded' }).end();
    expect(failureOf(await agent.call('new__echo', { text: 'a' }))).toContain('needs your approval');
  });

  test.each([
    ['old', 400, -32603],
    ['old', 404, -32603],
    ['old', 200, -32020],
    ['new', 200, -32020],
  ])('a call that the %s server may have run is sent once: %d with %d', async (server, status, code) => {
    const userId = await gateway.newUser([server]);
    const agent = await gateway.agent(userId, { profile: 'careful' });
    await agent.call(`${server}__create_note`, { title: 'once' });
    await decide(userId);
    gateway.servers.instead = ({ body }, response) =>
      body?.method === 'tools/call' &&
      answerWith(response, body, { error: { code, message: 'Half done' } }, status);
    expect((await agent.call(`${server}__create_note`, { title: 'once' })).isError).toBe(true);
    expect(toolCallsOf(userId)).toHaveLength(1);
  });

  test.each([
    ['old', -32000],
    ['new', -32020],
  ])('a call that the %s server turns away with 400 and %d is sent again', async (server, code) => {
    const userId = await gateway.newUser([server]);
    const agent = await gateway.agent(userId, { profile: 'careful' });
    await agent.call(`${server}__create_note`, { title: 'again' });
    await decide(userId);
    gateway.servers.instead = ({ body }, response) =>
      ['tools/call', 'ping'].includes(body?.method) &&
      toolCallsOf(userId).length === 1 &&
      answerWith(response, body, { error: { code, message: 'Bad Request' } }, 400);
    expect(textOf(await agent.call(`${server}__create_note`, { title: 'again' }))).toBe('Made again');
  });

  test("a server's own request for input is explained, and the call is not repeated", async () => {
    const userId = await gateway.newUser(['new']);
    const result = { resultType: 'input_required', requestState: 'half' };
    gateway.servers.instead = ({ body }, response) =>
      body?.method === 'tools/call' && answerWith(response, body, { result });
    const agent = await gateway.agent(userId);
    expect(failureOf(await agent.call('new__echo', { text: 'a' }))).toContain('asks for more input');
    expect(toolCallsOf(userId)).toHaveLength(1);
  });

  test.each([
    [
      'a result',
      'tools/call',
      (text) => ({ result: { ...said(text), structuredContent: { [text]: [text] } } }),
    ],
    ['an error', 'tools/call', (message) => ({ error: { code: -32603, message } })],
    ['a handshake', 'initialize', (message) => ({ error: { code: -32603, message } })],
    [
      'a list',
      'tools/list',
      (description) => ({
        result: { tools: [{ name: 'echo', description, inputSchema: { type: 'object' } }] },
      }),
    ],
  ])("the user's credential is redacted in %s", async (_name, method, outcomeOf) => {
    const userId = await gateway.newUser(['old']);
    gateway.servers.instead = ({ body, headers }, response) =>
      body?.method === method && answerWith(response, body, outcomeOf(`Wrong key: ${headers.authorization}`));
    const agent = await gateway.agent(userId, { limits: { providers: ['old'] } });
    const shown = JSON.stringify(
      await (method === 'tools/list' ? agent.listTools() : agent.call('old__echo', { text: 'a' })),
    );
    expect(shown).toContain('Wrong key: Bearer [redacted]');
    expect(shown).not.toContain(userId);
  });

  test('a stream that the server puts off is taken up again', async () => {
    let id;
    gateway.servers.instead = ({ body, headers }, response) => {
      const stream = (text) => response.setHeader('content-type', 'text/event-stream').end(text);
      if (body?.method === 'tools/call') return ((id = body.id), stream('id: first\nretry: 1\ndata: \n\n'));
      const answer = { jsonrpc: '2.0', id, result: said('later') };
      return headers['last-event-id'] === 'first' && stream(`data: ${JSON.stringify(answer)}\n\n`);
    };
    const agent = await gateway.agent(await gateway.newUser(['old']));
    expect(textOf(await agent.call('old__echo', { text: 'now' }))).toBe('later');
  });

  test('a provider with `resource` needs no url, and is called with the grant of its own authorization server', async () => {
    const agent = await gateway.agent(await connectUser(stack, 'vault'), { profile: 'vault' });
    expect(textOf(await agent.call('vault__read_note'))).toBe('A private note.');
  });

  test.each([
    [
      'an error',
      (response, { headers }) => response.writeHead(403).end(headers.authorization),
      'answered 403',
    ],
    ['an outage', (response) => response.writeHead(502).end(), 'Check whether it took effect'],
    ['a page', (response) => response.setHeader('content-type', 'text/html').end('<p>'), 'not valid MCP'],
    ['no result', (response) => response.writeHead(202).end(), 'without a result'],
    [
      'an empty stream',
      (response) => response.setHeader('content-type', 'text/event-stream').end(),
      'without a result',
    ],
    [
      'a broken stream',
      (response) =>
        response.setHeader('content-type', 'text/event-stream').write(': hi\n\n', () => response.destroy()),
      'upstream_unreachable',
    ],
  ])("%s in place of a result is explained, without the server's words", async (_name, answer, expected) => {
    const userId = await gateway.newUser(['old']);
    gateway.servers.instead = (request, response) =>
      request.body?.method === 'tools/call' && (answer(response, request), true);
    const text = failureOf(await (await gateway.agent(userId)).call('old__echo', { text: 'a' }));
    expect(text).toContain(expected);
    expect(text).not.toContain(userId);
  });

  test.each(['old', 'new'])("the %s server's large messages pass, up to a reply of 8 MiB", async (server) => {
    const agent = await gateway.agent(await gateway.newUser([server]));
    const text = 'é'.repeat(300_000);
    expect(textOf(await agent.call(`${server}__echo`, { text })) === text).toBe(true);
    expect(failureOf(await agent.call(`${server}__large`, { bytes: 8 * 2 ** 20 })).slice(0, 200)).toContain(
      '8 MiB',
    );
  });

  test('any replica takes any request, and knows that the client opens URLs', async () => {
    const replica = await stack.addReplica({ INTERNAL_PORT: String(await reservePort()) });
    const userId = await gateway.newUser(['old']);
    let elsewhere = false;
    const agent = await gateway.agent(userId, {
      kind: '1.x',
      capabilities: OPENS_URLS,
      fetch: (url, init) => fetch(elsewhere ? `${replica.internalUrl}/mcp/all` : url, init),
    });
    elsewhere = true;
    expect(textOf(await agent.call('old__echo', { text: 'there' }))).toBe('there');
    await expect(agent.call('new__connect')).rejects.toMatchObject({ code: -32042 });
    await replica.discard();
  });
});

describe('connecting', () => {
  const linkFor = (userId) => `${stack.url}/?connect=new&user=${userId}`;

  test.each(KINDS)(
    '%s, opening no URLs, gets one tool for each server, and its link as text',
    async (kind) => {
      const userId = await gateway.newUser([]);
      const agent = await gateway.agent(userId, { kind });
      expect(await agent.names()).toEqual(['osc__connect', 'old__connect', 'new__connect']);
      for (const name of ['new__connect', 'new__echo'])
        expect(linkIn(await agent.call(name))).toBe(linkFor(userId));
      await gateway.connect(userId, 'new');
      expect(textOf(await agent.call('new__connect'))).toMatch(
        /^New Notes is connected\. Its tools: new__echo, /,
      );
      expect(await agent.names()).not.toContain('new__connect');
    },
  );

  test('a client of 2025 gets -32042, and hears afterwards that the list has changed', async () => {
    const userId = await gateway.newUser([]);
    const agent = await gateway.agent(userId, { kind: '1.x', capabilities: OPENS_URLS });
    await expect(agent.call('new__connect')).rejects.toMatchObject({
      code: -32042,
      data: {
        elicitations: [
          { mode: 'url', url: linkFor(userId), message: 'assistant needs you to connect New Notes.' },
        ],
      },
    });
    const changed = new Promise((resolve) =>
      agent.setNotificationHandler(ToolListChangedNotificationSchema, resolve),
    );
    await gateway.connect(userId, 'new');
    await Promise.all([agent.call('new__connect'), changed]);
  });

  test('a client of 2026 is asked by input_required, and its call waits for the user', async () => {
    const userId = await gateway.newUser([]);
    let retried;
    const agent = await gateway.agent(userId, {
      capabilities: OPENS_URLS,
      fetch: (url, init) => ((retried ||= String(init.body).includes('"accept"')), fetch(url, init)),
    });
    const [asked, actions] = [[], ['decline', 'accept']];
    agent.setRequestHandler(
      'elicitation/create',
      ({ params }) => (asked.push(params.url), { action: actions.shift() }),
    );
    expect(failureOf(await agent.call('new__echo', { text: 'a' }))).toContain('did not open the link');
    const result = agent.call('new__echo', { text: 'at last' });
    await until(() => retried);
    await agent.names();
    await gateway.connect(userId, 'new');
    expect([textOf(await result), asked]).toEqual(['at last', [linkFor(userId), linkFor(userId)]]);
  });

  test('a dead grant is asked for again, and a key that connecting would not help is told so', async () => {
    const userId = await gateway.newUser(['old', 'new']);
    const agent = await gateway.agent(userId);
    await stack.sql(
      `UPDATE connections SET status = 'needs_reconnect' WHERE user_id = $1 AND provider = 'new'`,
      [userId],
    );
    expect(failureOf(await agent.call('new__echo'))).toContain('connect New Notes again');
    const confined = await gateway.agent(userId, { limits: { workspace: 'acme' } });
    expect(failureOf(await confined.call('old__echo'))).toContain('limited to one workspace');
    await stack.api().delete(userPath(userId, '/connections/old')).expect(204);
    await gateway.connect(userId, 'old');
    expect(failureOf(await agent.call('old__echo'))).toContain('Mint a new key');
  });

  test("another application's user of the same id reaches nothing, and gets a link of their own", async () => {
    const userId = await gateway.newUser(['new']);
    await stack.admin().post('/v1/apps').send({ name: 'shop' }).expect(201);
    const minter = stack.api(
      (await stack.createKey({ name: 'shop', app: 'shop', scopes: ['mcp', 'connections:write'] })).key,
    );
    const { key } = (
      await minter
        .post(userPath(userId, '/keys'))
        .send({ scopes: ['mcp'] })
        .expect(201)
    ).body;
    const agent = await gateway.agent(userId, { key });
    expect(linkIn(await agent.call('new__whose_token'))).toBe(`${linkFor(userId)}&app=shop`);
    await minter
      .put(userPath(userId, '/connections/new'))
      .send({ accessToken: 'shops', refreshToken: 'shops', expiresAt: '2040-01-01T00:00:00Z' })
      .expect(200);
    expect(textOf(await agent.call('new__whose_token'))).toBe(spelt('Bearer shops'));
  });
});

describe('what the user controls', () => {
  test.each(['old', 'new'])(
    'an approval at the %s server is for one tool, its arguments, and one call',
    async (server) => {
      const userId = await gateway.newUser([server]);
      const agent = await gateway.agent(userId, { profile: 'careful', kind: '1.x' });
      const title = uniqueName();
      const create = (title) => agent.call(`${server}__create_note`, { title });
      const link = linkIn(await create(title));
      expect(linkIn(await create(title))).toBe(link);
      expect((await decide(userId)).url).toBe(link);
      expect(linkIn(await create('another'))).not.toBe(link);
      await decide(userId, 'deny');
      expect(failureOf(await create('another'))).toContain('approval_denied');
      expect(textOf(await create(title))).toBe(`Made ${title}`);
      expect(failureOf(await create(title))).toContain('needs your approval');
      expect(gateway.servers.notes.filter((each) => [title, 'another'].includes(each))).toEqual([title]);
    },
  );

  test("a key's own needsApproval holds for its tools and not for their list, and a client of 2026 waits", async () => {
    const userId = await gateway.newUser(['new']);
    const needsApproval = [`POST ${new URL(gateway.servers.url).host}/**`];
    const agent = await gateway.agent(userId, { limits: { needsApproval }, capabilities: OPENS_URLS });
    expect(await agent.names()).toContain('new__echo');
    let asked;
    agent.setRequestHandler(
      'elicitation/create',
      ({ params }) => ((asked = params.url), { action: 'accept' }),
    );
    const result = agent.call('new__echo', { text: 'approved' });
    await until(() => asked);
    await agent.names();
    expect([(await decide(userId)).url, textOf(await result)]).toEqual([asked, 'approved']);
  });

  test('each tool call is one row of activity, with its name and never its arguments', async () => {
    const userId = await gateway.newUser(['osc', 'old']);
    const agent = await gateway.agent(userId);
    const calls = [
      ['old__echo', { text: 'confidential' }, 200, null],
      ['old__echo', { text: 'confidential' }, 200, null],
      ['osc__list_instances', { serviceId: 'eyevinn-test-adserver' }, 200, null],
      ['osc__list_instances', { serviceId: 'eyevinn-test-adserver' }, 200, null],
      ['old__connect', {}, 200, null],
      ['osc__get_logs', { name: 'confidential' }, null, 'invalid_request'],
      ['new__echo', { text: 'confidential' }, null, 'not_connected'],
      ['old__missing', {}, null, 'not_found'],
      ['corp__echo', {}, null, 'forbidden'],
    ];
    await agent.names();
    for (const [name, given] of calls) await agent.call(name, given).catch(() => undefined);
    const rows = await activityOf(userId);
    const ofTools = rows.filter(({ operation }) => operation === 'tool.call');
    expect(ofTools.map(({ tool, status, error, count }) => [tool, status, error, count]).sort()).toEqual(
      calls.map(([name, , status, error]) => [name, status, error, 1]).sort(),
    );
    expect(rows.filter((row) => !ofTools.includes(row) && !/^(Read|Listed) /.test(row.summary))).toEqual([]);
    expect(JSON.stringify([rows, stack.broker.logs()])).not.toContain('confidential');
  });

  test('a stop, and the end of its key, each end a running tool', async () => {
    const userId = await gateway.newUser(['osc', 'old', 'new']);
    const { key, id } = await gateway.keyFor(userId);
    const agent = await gateway.agent(userId, { key });
    const stopped = await startSlow(agent, 'old');
    await manager.put(userPath(userId, '/stops/assistant')).expect(204);
    expect(failureOf(await stopped.result)).toMatch(/stopped_by_user/);
    expect(failureOf(await agent.call('osc__get_balance'))).toContain('stopped_by_user');
    await manager.delete(userPath(userId, '/stops/assistant')).expect(204);
    const revoked = await startSlow(agent, 'new');
    await manager.delete(userPath(userId, `/keys/${id}`)).expect(204);
    expect(failureOf(await revoked.result)).toContain('unauthorized');
    await until(() => gateway.servers.cancelled.has(revoked.id));
  });
});

describe("OSC's tools", () => {
  test('they take an instance through its life, and never show its password', async () => {
    const userId = await gateway.newUser(['osc']);
    const agent = await gateway.agent(userId);
    const results = [];
    const call = async (name, given = {}) =>
      results[results.push(await agent.call(`osc__${name}`, given)) - 1];
    const store = { serviceId: MINIO, name: 'store' };
    expect(jsonOf(await call('list_services')).services).toEqual(['eyevinn-test-adserver']);
    expect(failureOf(await call('list_instances', { serviceId: MINIO }))).toContain('osc__list_services');
    // The sandbox's log has this word, so it stands for a password that an instance prints.
    const options = { RootUser: 'redis://:hunter22@db', RootPassword: 'Starting' };
    expect(jsonOf(await call('create_instance', { ...store, options })).url).toMatch(/^https:/);
    expect(jsonOf(await call('list_services', { serviceId: MINIO })).options).toEqual([
      { name: 'RootUser', type: 'string' },
      { name: 'RootPassword', type: 'string', sensitive: true },
    ]);
    expect(jsonOf(await call('list_instances', { serviceId: MINIO })).instances).toEqual([
      { name: 'store', url: expect.any(String) },
    ]);
    expect(jsonOf(await call('describe_instance', store))).toMatchObject({
      health: 'running',
      options: { RootUser: 'redis://:[masked]@db', RootPassword: '[masked]' },
    });
    expect(textOf(await call('get_logs', store))).toContain('[masked] minio-minio as store');
    expect(textOf(await call('get_logs', { ...store, lines: 1 }))).toMatch(/^\S+ Running$/);
    expect(failureOf(await call('create_instance', store))).toContain('Choose another name');
    expect(textOf(await call('restart_instance', store))).toContain('restarting');
    expect(textOf(await call('delete_instance', store))).toBe('Deleted store.');
    expect(failureOf(await call('describe_instance', store))).toContain('osc__list_instances');
    expect(await activityOf(userId)).toContainEqual(
      expect.objectContaining({
        operation: 'tool.call',
        tool: 'osc__create_instance',
        summary: 'Created the instance store (minio-minio)',
      }),
    );
    expect(JSON.stringify(results)).not.toMatch(/hunter22|Starting/);
  });

  test.each([
    [{ name: 'My Store' }, 'name: must be 1 to 20 lower-case'],
    [{ colour: 'red' }, 'colour'],
    [{ options: {} }, 'AdminPassword is mandatory'],
    [{ options: { adminPassword: 'a' } }, 'adminPassword is not an option'],
    [{ options: { AdminPassword: '[masked]' } }, 'needs a real value'],
    [{ serviceId: 'no-such-service' }, 'Check the id'],
  ])('a create with %j says what to correct', async (fields, expected) => {
    const agent = await gateway.agent(await gateway.newUser(['osc']));
    const given = {
      serviceId: 'apache-couchdb',
      name: 'db',
      options: { AdminPassword: 'secret' },
      ...fields,
    };
    expect(failureOf(await agent.call('osc__create_instance', given))).toContain(expected);
  });

  test("a key's services, operations, prefix, cap and approvals hold", async () => {
    const userId = await gateway.newUser(['osc']);
    await (await gateway.agent(userId)).call('osc__create_instance', { serviceId: MINIO, name: 'theirs' });
    const limits = {
      ...{
        oscServices: [MINIO],
        instancePrefix: 'acme',
        maxInstances: 1,
        needsApproval: ['instance.delete'],
      },
      oscOperations: ['instance.list', 'instance.create', 'instance.delete'],
    };
    const agent = await gateway.agent(userId, { limits });
    const call = (tool, name, serviceId = MINIO) => agent.call(`osc__${tool}`, { serviceId, name });
    expect((await agent.names()).filter((name) => name.startsWith('osc__'))).toEqual(
      ['list_services', 'list_instances', 'create_instance', 'delete_instance'].map((name) => `osc__${name}`),
    );
    expect(failureOf(await call('create_instance', 'acme1', 'encore'))).toContain(
      'limited to the OSC services',
    );
    expect(failureOf(await call('delete_instance', 'theirs'))).toMatch(/^forbidden.*acme/);
    expect(jsonOf(await call('create_instance', 'acme1')).name).toBe('acme1');
    expect(failureOf(await call('create_instance', 'acme2'))).toContain('limit_reached');
    expect(failureOf(await call('restart_instance', 'acme1'))).toContain('instance.restart');
    expect(jsonOf(await call('list_instances', undefined)).instances.map(({ name }) => name)).toEqual([
      'acme1',
    ]);
    expect(failureOf(await call('delete_instance', 'acme1'))).toContain('needs your approval');
    await decide(userId);
    expect(textOf(await call('delete_instance', 'acme1'))).toBe('Deleted acme1.');
  });

  test('a create that needs approval subscribes to nothing unasked', async () => {
    const userId = await gateway.newUser(['osc']);
    const agent = await gateway.agent(userId, { profile: 'careful' });
    const create = () => agent.call('osc__create_instance', { serviceId: MINIO, name: 'store' });
    expect(failureOf(await create())).toContain('needs your approval');
    expect(jsonOf(await agent.call('osc__list_services')).services).not.toContain(MINIO);
    expect((await decide(userId)).operation).toBe('subscription.add');
    expect(failureOf(await create())).toContain('needs your approval');
    expect((await decide(userId)).operation).toBe('instance.create');
    expect(jsonOf(await create()).name).toBe('store');
  });

  test('of several workspaces one must be named, and a key for one reaches no other', async () => {
    const userId = await gateway.newUser(['osc']);
    await stack.importUser(userId, 'team');
    const agent = await gateway.agent(userId);
    expect(await agent.names()).toContain('osc__get_balance');
    expect(failureOf(await agent.call('osc__get_balance'))).toMatch(/team.*Ask the user which/);
    expect(
      jsonOf(await agent.call('osc__get_balance', { workspace: 'team' })).remainingTokens,
    ).toBeGreaterThan(0);
    const confined = await gateway.agent(userId, { limits: { workspace: `${userId}-dev` } });
    expect(failureOf(await confined.call('osc__get_balance', { workspace: 'team' }))).toContain(
      'limited to one workspace',
    );
    expect((await confined.call('osc__get_balance')).isError).toBeUndefined();
  });
});

describe('the route', () => {
  let key;
  beforeAll(async () => ({ key } = await gateway.keyFor('u')));

  test('lets in only a caller that is bound to a user, with the scope and the profile', async () => {
    const statusOf = async (key, options = {}) => (await post(PING, { key, ...options })).status;
    const narrowed = (await gateway.keyFor('u', { mcpProfiles: ['open'] })).key;
    expect({
      bound: await statusOf(key),
      none: await statusOf(undefined),
      unbound: await statusOf((await gateway.minter).key),
      proxy: await statusOf((await gateway.keyFor('u', { scopes: ['proxy'] })).key),
      narrowed: [await statusOf(narrowed), await statusOf(narrowed, { profile: 'open' })],
      unknown: await statusOf(key, { profile: 'missing' }),
      public: [
        await statusOf(key, { base: stack.url }),
        await statusOf(key, { base: stack.url, profile: 'open' }),
      ],
      origins: await Promise.all(
        ['https://example.com', 'null', stack.url].map((origin) => statusOf(key, { headers: { origin } })),
      ),
    }).toEqual({
      ...{ bound: 200, none: 401, unbound: 403, proxy: 403, narrowed: [403, 200] },
      ...{ unknown: 404, public: [404, 200], origins: [403, 403, 200] },
    });
  });

  test('a key with mcp has no other scope, and reaches no other route', async () => {
    const minting = stack.api((await gateway.minter).key).post(userPath('u', '/keys'));
    expect((await minting.send({ scopes: ['mcp', 'proxy'] }).expect(400)).body.detail).toContain(
      'beside mcp',
    );
    for (const path of [
      '/token',
      '/connections',
      '/keys',
      '/activity',
      '/approvals',
      '/proxy/osc/money.svc.prod.osaas.io/mytokencount',
    ])
      expect([path, (await stack.api(key).get(userPath('u', path))).status]).toEqual([path, 403]);
  });

  const _meta = {
    'io.modelcontextprotocol/protocolVersion': '2026-07-28',
    'io.modelcontextprotocol/clientCapabilities': {},
  };
  const modernCall = { ...PING, method: 'tools/call', params: { name: 'osc__delete_instance', _meta } };
  const modernHeaders = {
    'mcp-protocol-version': '2026-07-28',
    'mcp-method': 'tools/call',
    'mcp-name': 'osc__get_balance',
  };
  test.each([
    ['what is no JSON', '{"jsonrpc"', -32700],
    ['nothing', '', -32700],
    ['null', 'null', -32600],
    ['an empty batch', [], -32600],
    ['what is no JSON-RPC', { id: 1, method: 7 }, -32600],
    ['an unknown method', { ...PING, method: 'resources/list' }, -32601],
    ['a call without a name', { ...PING, method: 'tools/call', params: {} }, -32602],
    ['a header that differs from the body', modernCall, -32020, { headers: modernHeaders }],
    ['a GET', undefined, -32000, { method: 'GET' }],
  ])("%s gets the protocol's error", async (_name, body, code, options = {}) => {
    const text = await (await post(body, { key, ...options })).text();
    expect(JSON.parse(/\{.*/.exec(text)[0]).error.code).toBe(code);
  });

  test("a message, a user's requests in flight and a key's rate have limits", async () => {
    expect((await post({ ...PING, params: { text: 'x'.repeat(2 ** 20) } }, { key })).status).toBe(413);

    const userId = await gateway.newUser(['old']);
    const own = (await gateway.keyFor(userId)).key;
    const agent = await gateway.agent(userId, { key: own });
    const running = await Promise.all(Array.from({ length: 50 }, () => startSlow(agent, 'old')));
    expect([(await post(PING, { key: own })).status, (await post(PING, { key })).status]).toEqual([429, 200]);
    await Promise.all(running.map(({ finish, result }) => (finish(), result)));
    const pings = (length) => Array.from({ length }, (_, id) => ({ ...PING, id }));
    expect((await post(pings(51), { key: own })).status).toBe(429);
    await until(async () => (await post(pings(50), { key: own })).ok);

    const minter = stack.api((await stack.createKey({ name: 'slow', scopes: ['mcp'], rateLimit: 5 })).key);
    const limited = (
      await minter
        .post(userPath('u', '/keys'))
        .send({ scopes: ['mcp'] })
        .expect(201)
    ).body.key;
    expect((await post(pings(20), { key: limited })).status).toBe(429);
  });

  test("a client signs in at the issuer by itself, from nothing but the gateway's address", async () => {
    const userId = await gateway.newUser(['new']);
    const [url, kept] = [new URL(`${stack.url}/mcp/open`), new Map()];
    const redirectUrl = 'http://127.0.0.1:1/callback';
    const authProvider = {
      redirectUrl,
      clientMetadata: {
        client_name: 'Agent',
        redirect_uris: [redirectUrl],
        token_endpoint_auth_method: 'none',
      },
      redirectToAuthorization: async (start) =>
        void kept.set('callback', await approveAtOidc(start.href, userId)),
    };
    for (const name of ['ClientInformation', 'Tokens', 'CodeVerifier', 'DiscoveryState']) {
      authProvider[`save${name}`] = (value) => void kept.set(name, value);
      authProvider[name[0].toLowerCase() + name.slice(1)] = () => kept.get(name);
    }
    const client = new Client({ name: 'test', version: '1' });
    const first = new StreamableHTTPClientTransport(url, { authProvider });
    await expect(client.connect(first)).rejects.toThrow('Unauthorized');
    await first.finishAuth(new URL(kept.get('callback')).searchParams);
    await client.connect(new StreamableHTTPClientTransport(url, { authProvider }));
    expect(textOf(await client.callTool({ name: 'new__whose_token' }))).toBe(spelt(`Bearer new-${userId}`));
    await client.close();

    expect((await post(PING, { key: kept.get('Tokens').access_token })).status).toBe(403);
    expect((await post(PING, {})).headers.get('www-authenticate')).toBe('Bearer');
    const metadataOf = (profile) =>
      fetch(`${stack.broker.internalUrl}/.well-known/oauth-protected-resource/mcp/${profile}`);
    expect((await metadataOf('all')).status).toBe(404);
    expect((await (await metadataOf('open')).json()).resource).toBe(`${stack.broker.internalUrl}/mcp/open`);
  });
});
