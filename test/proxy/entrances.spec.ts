// One table of what a user can see, bound and stop, tried at each entrance that takes a key.
import { basic, finish, tunnelTo } from '../support/forward.js';
import { connectClient, mcpFile, MODERN, OPENS_URLS, textOf } from '../support/gateway.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { openCall } from '../support/upstream.js';
import { until } from '../support/wait.js';

const SERVICE = 'eyevinn-test-adserver';
const API = `api-${SERVICE}.auto.prod.osaas.io`;
const GATEWAY = 'the MCP gateway';
const INSTANCES = '/test-adserverinstance';

const stack = useStack({
  env: (stack) => ({
    FORWARD_PROXY_PORT: 'any',
    MCP_FILE: mcpFile(stack, { all: { servers: { osc: {} } } }),
  }),
});

function asRequest(action, name) {
  const headers = { 'content-type': 'application/json', prefer: 'wait=60' };
  if (action === 'create') return { method: 'POST', path: INSTANCES, headers, body: { name } };
  return action === 'list'
    ? { method: 'GET', path: INSTANCES, headers }
    : { method: 'DELETE', path: `${INSTANCES}/${name}`, headers };
}

/** Each lists, creates or deletes as a user, and gives the broker's `error` or upstream's `json`. */
const ENTRANCES = {
  'the path'(key, userId, action, name) {
    const { method, path, headers, body } = asRequest(action, name);
    const options = { method, headers: { ...headers, authorization: `Bearer ${key}` } };
    return finish(openCall(stack.url, userPath(userId, `/proxy/osc/${API}${path}`), options), body);
  },
  async 'a tunnel'(key, userId, action, name) {
    // It waits for an approval unasked.
    const { method, path, body } = asRequest(action, name);
    const { call, socket } = await tunnelTo(stack.broker, `https://${API}`, basic(userId, key));
    return call(path, { method, body }).finally(() => socket.destroy());
  },
  'absolute form'(key, userId, action, name) {
    const { method, path, body } = asRequest(action, name);
    const options = { method, headers: { 'proxy-authorization': basic(userId, key) } };
    return finish(
      openCall(`http://127.0.0.1:${stack.broker.forwardPort}`, `https://${API}${path}`, options),
      body,
    );
  },
  async [GATEWAY](key, _userId, action, name) {
    const agent = await connectClient(`${stack.url}/mcp/all`, key, MODERN, { capabilities: OPENS_URLS });
    // It opens an approval's link, and no other.
    let asksToConnect = false;
    agent.setRequestHandler('elicitation/create', ({ params }) => {
      asksToConnect = !params.url.includes('approvals');
      return { action: asksToConnect ? 'decline' : 'accept' };
    });
    const tool = action === 'list' ? 'osc__list_instances' : `osc__${action}_instance`;
    const result = await agent.call(tool, { serviceId: SERVICE, name }).finally(() => agent.close());
    if (result.isError) return { error: asksToConnect ? 'not_connected' : textOf(result).split(':')[0] };
    return { json: action === 'list' ? JSON.parse(textOf(result)).instances : undefined };
  },
};

/** A key's limits, and the calls that it makes in turn, each with the error that it must get, if any. */
const LIMITS = [
  [
    { proxyRules: [`GET ${API}/**`, 'GET catalog.svc.prod.osaas.io/**'] },
    'list',
    'create a destination_refused',
  ],
  [{ oscServices: ['minio-minio'] }, 'create a forbidden'],
  [{ oscOperations: ['instance.create'] }, 'create a', 'delete a forbidden'],
  [
    { instancePrefix: 'acme' },
    'create acme1',
    'create other forbidden',
    'delete welcome forbidden',
    'delete acme1',
  ],
  [
    { instancePrefix: 'a', oscServices: [SERVICE], maxInstances: 1 },
    'create a1',
    'create a2 limit_reached',
    'delete a1',
    'create a2',
  ],
  [{ minBalance: 1_000_000_000 }, 'list', 'create a limit_reached'],
];

let manager;
beforeAll(async () => {
  manager = stack.api((await stack.createKey({ name: 'page', scopes: ['access:manage'] })).key);
});

describe.each(Object.entries(ENTRANCES))('at %s', (entrance, enter) => {
  const scopes = [entrance === GATEWAY ? 'mcp' : 'proxy'];
  let userId, service;
  beforeEach(async () => void (userId = await stack.importUser()));

  /** Calls with a job's key, minted by a new service. */
  async function jobWith(limits = {}, app = undefined) {
    service = await stack.createKey({ name: uniqueName(), scopes, app, ...limits });
    const minted = await stack
      .api(service.key)
      .post(userPath(userId, '/keys'))
      .send({ name: 'nightly', scopes })
      .expect(201);
    return (action, name = undefined) => enter(minted.body.key, userId, action, name);
  }
  const listed = async (what) => (await manager.get(userPath(userId, what)).expect(200)).body.items;
  const names = async (call) => (await call('list')).json.map(({ name }) => name);

  test.each(LIMITS.map(([limits, ...calls]) => [limits, calls]))('%j holds', async (limits, calls) => {
    const call = await jobWith(limits);
    const expected = new Set(['welcome']);
    for (const [action, name, error] of calls.map((each) => each.split(' '))) {
      expect([action, name, (await call(action, name)).error]).toEqual([action, name, error]);
      if (!error && name) expected[action === 'create' ? 'add' : 'delete'](name);
    }
    expect(await names(await jobWith())).toEqual([...expected]);
  });

  test('a list leaves out what is beyond the prefix', async () => {
    const call = await jobWith({ instancePrefix: 'acme' });
    await call('create', 'acme1');
    expect(await names(call)).toEqual(['acme1']);
  });

  test("another application's user of the same id is another user", async () => {
    const name = uniqueName();
    await stack.admin().post('/v1/apps').send({ name }).expect(201);
    expect((await (await jobWith({}, name))('list')).error).toBe('not_connected');
  });

  test('a stop holds until the user lifts it', async () => {
    const call = await jobWith();
    await manager.put(userPath(userId, `/stops/${service.name}`)).expect(204);
    expect((await call('delete', 'welcome')).error).toBe('stopped_by_user');
    await manager.delete(userPath(userId, `/stops/${service.name}`)).expect(204);
    expect(await names(call)).toEqual(['welcome']);
  });

  test.each([
    ['deny', 'approval_denied', ['welcome']],
    ['approve', undefined, []],
  ])('a call waits for the user to %s it', async (decision, error, left) => {
    const call = await jobWith({ needsApproval: ['instance.delete'] });
    const waiting = call('delete', 'welcome');
    const { id } = await until(async () => (await listed('/approvals'))[0]);
    expect(await names(call)).toEqual(['welcome']);
    await manager
      .post(userPath(userId, `/approvals/${id}`))
      .send({ decision })
      .expect(200);
    expect([(await waiting).error, await names(call)]).toEqual([error, left]);
  });

  test('activity shows what a job did, and what it was refused', async () => {
    const call = await jobWith({ instancePrefix: 'acme' });
    await call('create', 'acme1');
    await call('delete', 'welcome');
    const common = {
      service: service.name,
      job: { name: 'nightly' },
      provider: 'osc',
      host: API,
      serviceId: SERVICE,
    };
    expect((await listed('/activity')).filter(({ host }) => host === API)).toMatchObject([
      { ...common, method: 'DELETE', instance: 'welcome', error: 'forbidden' },
      { ...common, method: 'POST', instance: 'acme1', status: 200 },
    ]);
  });
});
