import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { BrokerClient } from '#client';
import { dump } from '../support/database.js';
import { AUDIENCE, callersFile, startJwtIssuer } from '../support/jwt-issuer.js';
import { localServer } from '../support/local-server.js';
import { uniqueName, userPath } from '../support/stack.js';
import { useProxy } from '../support/upstream.js';
import { pageLink } from '../support/users-page.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const SERVICE = 'eyevinn-test-adserver';
const OSC_API = { provider: 'osc', host: `api-${SERVICE}.auto.prod.osaas.io` };
const INSTANCES = '/test-adserverinstance';
const JSON_TYPE = { 'content-type': 'application/json' };

const proxy = useProxy({ replicas: 2, env: { PROXY_MAX_CALLS_PER_HOST: '10' } });
const { stack, api, corp } = proxy;
let agent, manager;

beforeAll(async () => {
  manager = (await stack.createKey({ name: 'backend', scopes: ['access:manage'] })).key;
  agent = await asking();
});

const asking = (fields = {}) => proxy.keyWith({ needsApproval: [`POST ${api.host}/**`], ...fields });

async function call(path = '/a', options = {}) {
  const reply = await proxy.call(path, { key: agent.key, method: 'POST', ...options });
  return { ...reply, ...(reply.error && { problem: JSON.parse(reply.text) }) };
}

/** Gives the id of the approval that the call asks for. */
async function ask(path = '/a', options = {}) {
  const { problem, text } = await call(path, options);
  expect(problem?.code ?? text).toBe('approval_required');
  return problem.approval.id;
}

const decide = (id, decision = 'approve', key = manager, userId = proxy.userId) =>
  stack
    .api(key)
    .post(userPath(userId, `/approvals/${id}`))
    .send({ decision });
const pending = async (key = manager, query = {}) =>
  (await stack.api(key).get(userPath(proxy.userId, '/approvals')).query(query).expect(200)).body.items;
const pendingIds = async (key = manager) => (await pending(key)).map(({ id }) => id);
const mint = async (minter, fields = {}) =>
  (
    await stack
      .api(minter.key)
      .post(userPath(proxy.userId, '/keys'))
      .send({ scopes: ['proxy'], ...fields })
      .expect(201)
  ).body;
const stopPath = (service) => userPath(proxy.userId, `/stops/${service}`);

const post = (visitor, address, fields = {}) =>
  visitor.visit(address, {
    method: 'POST',
    headers: { origin: stack.url },
    body: new URLSearchParams(fields),
  });
const linked = async (key, userId) => {
  const visitor = new Visitor();
  await post(visitor, await pageLink(stack, key, userId));
  return visitor;
};

/** Resolves once the call is waiting. */
async function waiting(path = '/a', options = {}) {
  const before = await pendingIds();
  const reply = call(path, { ...options, headers: { prefer: 'wait=60', ...options['headers'] } });
  return { reply, id: await until(async () => (await pendingIds()).find((id) => !before.includes(id))) };
}

test('a matching call is not sent until it is approved, and then passes once, on any replica', async () => {
  expect((await call('/a', { method: 'GET' })).text).toBe('ok');
  api.reset();
  const [first, ...rivals] = await Promise.all(
    [0, 1, 0, 1].map((index) => call('/a', { body: 'x', broker: stack.brokers[index] })),
  );
  const { id, url, expiresAt } = first.problem.approval;
  expect([first.status, url]).toEqual([403, `${stack.url}/auth/approvals/${id}`]);
  expect(Math.round((Date.parse(expiresAt) - Date.now()) / 60_000)).toBe(15);
  expect(rivals.map(({ problem }) => problem.approval.id)).toEqual([id, id, id]);
  expect(api.requests).toEqual([]);

  expect((await decide(id).expect(200)).body).toMatchObject({ id, status: 'approved' });
  expect((await decide(id, 'deny').expect(409)).body.code).toBe('already_decided');
  expect((await call('/a', { body: 'x', broker: stack.brokers[1] })).text).toBe('ok');
  expect(await ask('/a', { body: 'x' })).not.toBe(id);
  await decide(id).expect(409);
  expect(api.requests.map(({ body }) => String(body))).toEqual(['x']);
});

test('only the identical call passes', async () => {
  const [job, sibling] = [await mint(agent), await mint(agent)];
  const same = { key: job.key, body: 'x', headers: JSON_TYPE };
  await decide(await ask('/a?b', same)).expect(200);
  const otherUser = uniqueName();
  await corp.importUser(otherUser);
  await ask('/a?b', { ...same, key: agent.key, userId: otherUser });
  await ask('/a?c', same);
  await ask('/A?b', same);
  for (const change of [
    { key: sibling.key },
    { key: agent.key },
    { body: 'y' },
    { headers: { 'content-type': 'text/plain' } },
    { headers: { ...JSON_TYPE, 'content-encoding': 'br' } },
  ])
    await ask('/a?b', { ...same, ...change });
  const chunked = { ...JSON_TYPE, 'transfer-encoding': 'chunked', 'x-request-id': 'another' };
  expect((await call('/a?b', { ...same, headers: chunked })).text).toBe('ok');
});

test("a JWT's approval is its subject's, and counts only while its entry does", async () => {
  const issuer = await startJwtIssuer(stack);
  const nightly = {
    issuer: issuer.url,
    audience: AUDIENCE,
    claims: { sub: ['one', 'two'] },
    scopes: ['proxy'],
  };
  const CALLERS_FILE = callersFile(stack, { nightly: { ...nightly, needsApproval: [`* ${api.host}/**`] } });
  const broker = await stack.addReplica({ CALLERS_FILE });
  const as = async (sub) => ({ broker, key: await issuer.sign({ sub, jti: uniqueName() }) });
  const id = await ask('/a', await as('one'));
  await decide(id).expect(404);
  const path = userPath(proxy.userId, `/approvals/${id}`);
  await stack.api(manager, broker).post(path).send({ decision: 'approve' }).expect(200);
  await ask('/a', await as('two'));
  expect((await call('/a', await as('one'))).text).toBe('ok');
  await broker.discard();
});

test('a denial holds for 15 minutes from the decision, as does every state', async () => {
  const age = (minutes) =>
    stack.sql(`UPDATE approvals SET expires_at = expires_at - $1 * interval '1 min' WHERE user_id = $2`, [
      minutes,
      proxy.userId,
    ]);
  const [denied, approved, undecided] = [await ask('/a'), await ask('/b'), await ask('/c')];
  await age(14);
  await decide(denied, 'deny').expect(200);
  await decide(approved).expect(200);
  await age(14);
  expect((await call('/a')).problem).toMatchObject({ status: 403, code: 'approval_denied' });
  await decide(undecided).expect(404);
  await age(1);
  expect([denied, approved]).not.toContain(await ask('/a'));
  expect([denied, approved]).not.toContain(await ask('/b'));
});

test('however calls and decisions interleave on two replicas, an approval is spent at most once', async () => {
  const event = fc.oneof(
    { arbitrary: fc.constantFrom(0, 1), weight: 3 },
    { arbitrary: fc.constantFrom('approve', 'approve', 'deny'), weight: 1 },
  );
  let [runs, spent] = [0, 0];
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.array(event, { minLength: 4 }), { minLength: 2, maxLength: 3 }),
      async (rounds) => {
        const path = `/run-${runs++}`;
        await corp.importUser((proxy.userId = uniqueName()));
        const approved = [];
        const sent = () => api.requests.filter(({ url }) => url === path).length;
        let id = await ask(path);
        const act = async (what) => {
          if (typeof what === 'number') {
            id = (await call(path, { broker: stack.brokers[what] })).problem?.approval?.id ?? id;
          } else {
            const { body } = await decide(id, what);
            if (body.status === 'approved') approved.push(body.id);
          }
        };
        for (const round of rounds) {
          await act('approve');
          await Promise.all(round.map(act));
        }
        // This spends the last one, if it is still there.
        await act(0);
        expect([sent(), new Set(approved).size]).toEqual([approved.length, approved.length]);
        spent += approved.length;
      },
    ),
    { seed: 25, numRuns: 10, endOnFailure: true },
  );
  expect(spent).toBeGreaterThan(10);
});

test('a body over 64 KiB cannot be approved, and a service has 20 pending for a user', async () => {
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }])
    expect((await call('/a', { body: 'x'.repeat(65_537), headers })).status).toBe(413);
  const first = await ask('/a', { body: 'x'.repeat(65_536) });
  const job = await mint(agent);
  const statuses = [];
  for (const start of [0, 8, 16]) {
    const calls = Array.from({ length: 8 }, (_, index) =>
      call(`/${start + index}`, { key: job.key, broker: stack.brokers[index % 2] }),
    );
    statuses.push(...(await Promise.all(calls)).map(({ status }) => status));
  }
  expect(statuses.sort()).toEqual([...Array(19).fill(403), ...Array(5).fill(429)]);
  await ask('/a', { key: (await asking()).key });
  await decide(first, 'deny').expect(200);
  await ask('/more');
});

test('a key cannot approve its own call, its minter can, and nobody decides for another user', async () => {
  const id = await ask();
  const namesake = await stack.createKey({ name: agent.name, scopes: ['access:manage', 'proxy'] });
  const ofItsJob = await ask('/a', {
    key: (await mint(namesake, { needsApproval: [`* ${api.host}/a`] })).key,
  });

  await decide(id, 'approve', agent.key).expect(403);
  await decide(id, 'approve', manager, uniqueName()).expect(404);
  await decide('nonsense').expect(404);
  await decide(id, 'maybe').expect(400);
  expect(await pendingIds()).toEqual([id, ofItsJob]);
  await decide(ofItsJob, 'approve', namesake.key).expect(200);
});

test("a service lists its own, a job its own, a manager all of the user's, and an operator everyone's", async () => {
  const [job, other] = [await mint(agent, { name: 'nightly' }), await asking()];
  const body = '{"name":"db","password":"hunter2"}';
  const ids = [
    await ask('/a?token=hunter2&page=1', { key: job.key, body, headers: JSON_TYPE }),
    await ask(),
    await ask('/a', { key: other.key }),
  ];
  expect(await Promise.all([job.key, agent.key, manager].map(pendingIds))).toEqual([
    ids.slice(0, 1),
    ids.slice(0, 2),
    ids,
  ]);
  const [listed] = await pending(manager, { limit: 1 });
  expect(listed).toMatchObject({
    summary: `${agent.name} wants to send data to ${api.host}/a in your corp account.`,
    job: { id: job.id, name: 'nightly' },
    request: {
      url: `http://${api.host}/a?token=••••••&page=1`,
      body: '{\n  "name": "db",\n  "password": "••••••"\n}',
    },
  });
  expect(await pending(manager, { provider: 'osc' })).toEqual([]);

  const page = async (query) =>
    (
      await stack
        .admin()
        .get('/v1/approvals')
        .query({ userId: proxy.userId, limit: 2, ...query })
        .expect(200)
    ).body;
  const first = await page({});
  expect(first.items[0]).toEqual({ ...listed, request: undefined, app: null });
  expect((await page({ cursor: first.nextCursor })).items).toMatchObject([{ id: ids[2] }]);
});

test('webhooks that name them hear of requests and decisions, and nothing of the request is stored in clear', async () => {
  const [named, unnamed] = await Promise.all([0, 1].map(() => localServer(() => ({ status: 204 }))));
  for (const [{ url, close }, events] of [[named, ['approval.requested', 'approval.decided']], [unnamed]]) {
    stack.defer(close);
    await stack.admin().post('/v1/webhooks').send({ url, events }).expect(201);
  }
  const options = { body: 'text-of-the-body' };
  const id = await ask('/a?text-of-the-query', options);
  await ask('/a?text-of-the-query', options);
  await decide(id).expect(200);
  const stored = JSON.stringify(await dump(stack.databaseUrl));
  for (const text of ['text-of-the', Buffer.from('text-of-the').toString('hex')])
    expect(stored).not.toContain(text);

  await until(() => named.requests.length === 2);
  const events = named.requests.map(({ body }) => JSON.parse(body));
  const data = { id, userId: proxy.userId, provider: 'corp', service: agent.name };
  expect(Object.fromEntries(events.map((event) => [event.type, event.data]))).toMatchObject({
    'approval.requested': { ...data, url: `${stack.url}/auth/approvals/${id}` },
    'approval.decided': { ...data, decision: 'approve', decidedBy: 'backend' },
  });
  expect(
    await stack.sql(`DELETE FROM webhook_deliveries WHERE type LIKE 'approval.%' RETURNING 1`),
  ).toHaveLength(2);
  await stack.sql('DELETE FROM webhooks');

  await call('/a?text-of-the-query', options);
  const { body } = await stack.api(agent.key).get(userPath(proxy.userId, '/activity'));
  expect(body.items).toContainEqual(expect.objectContaining({ path: '/a', decidedBy: 'backend' }));
});

describe.each([
  [
    'its API key',
    'unauthorized',
    ({ service }) => stack.admin().delete(`/v1/api-keys/${service.id}`).expect(204),
  ],
  [
    "its job's key",
    'unauthorized',
    ({ job }) =>
      stack
        .api(manager)
        .delete(userPath(proxy.userId, `/keys/${job.id}`))
        .expect(204),
  ],
  [
    'a stop',
    'stopped_by_user',
    ({ service }) => stack.api(manager).put(stopPath(service.name)).expect(204),
    ({ service }) => stack.api(manager).delete(stopPath(service.name)).expect(204),
  ],
  [
    'a disconnect',
    'not_connected',
    () => stack.api().delete(userPath(proxy.userId, '/connections/corp')).expect(204),
    () => corp.importUser(proxy.userId),
  ],
])('with %s', (name, code, end, undo = undefined) => {
  test('approvals die for good, and a call that waits is refused', async () => {
    const service = await asking();
    const job = name.includes('job') && (await mint(service));
    const as = { key: (job || service).key };
    const approved = await ask('/approved', as);
    await decide(approved).expect(200);
    const { id, reply } = await waiting('/a', { ...as, broker: stack.brokers[1] });
    await end({ service, job });
    expect((await reply).error).toBe(code);
    await undo?.({ service });
    expect(await pending()).toEqual([]);
    await decide(id).expect(404);
    if (undo) expect(await ask('/approved', as)).not.toBe(approved);
    expect(api.requests).toEqual([]);
  });
});

test("only the user's own session sees the page or decides on it", async () => {
  const url = `${stack.url}/auth/approvals/${await ask('/private-path')}`;
  const attempt = async (visitor) => {
    const { status, text } = await visitor.visit(url);
    await post(visitor, url, { decision: 'approve' });
    return [status, text.includes('private-path'), (await pending()).length];
  };
  const namesake = await stack.createKey({ name: agent.name, scopes: ['access:manage'] });
  expect(await attempt(new Visitor())).toEqual([403, false, 1]);
  expect(await attempt((await stack.signIn()).visitor)).toEqual([403, false, 1]);
  expect(await attempt(await linked(manager, uniqueName()))).toEqual([403, false, 1]);
  expect(await attempt(await linked(namesake.key, proxy.userId))).toEqual([200, true, 0]);
  expect((await call('/private-path')).text).toBe('ok');
});

describe('Prefer: wait', () => {
  test('the call goes on by itself after an approval, and upstream gets the other preferences', async () => {
    const headers = { prefer: 'return=minimal, wait=600' };
    const { id, reply } = await waiting('/a', { body: 'x', headers, broker: stack.brokers[1] });
    await decide(id).expect(200);
    expect((await reply).text).toBe('ok');
    expect(api.requests).toMatchObject([{ body: Buffer.from('x'), headers: { prefer: 'return=minimal' } }]);
  });

  test('it is refused after a denial, or when its time is up', async () => {
    const { id, reply } = await waiting();
    const impatient = await call('/a', { headers: { prefer: 'wait=1' } });
    expect(impatient.problem).toMatchObject({ code: 'approval_required', approval: { id } });
    await decide(id, 'deny').expect(200);
    expect((await reply).error).toBe('approval_denied');
  });

  test('it takes no place of a call in flight, and one that has hung up spends nothing', async () => {
    const headers = { prefer: 'wait=60' };
    const calls = [];
    while (calls.length < 14) {
      calls.push(proxy.open(`/${calls.length}`, { key: agent.key, method: 'POST', headers }).request.end());
      await until(async () => (await pending()).length === calls.length);
    }
    for (const request of calls) request.destroy();
    await until(async () => /caller_left"} 14/.test((await metrics()).text));
    await decide((await pendingIds())[0]).expect(200);
    expect((await call('/0')).text).toBe('ok');
    expect(api.requests).toHaveLength(1);
  });

  test('a replica that stops tells its waiting calls to ask again', async () => {
    const broker = await stack.addReplica();
    const { id, reply } = await waiting('/a', { broker });
    await broker.finish();
    expect((await reply).problem).toMatchObject({ code: 'approval_required', approval: { id } });
  });
});

async function metrics() {
  return stack
    .api((await stack.createKey({ name: 'metrics', scopes: ['metrics:read'] })).key)
    .get('/metrics');
}

describe('at OSC', () => {
  beforeEach(() => stack.importUser(proxy.userId));
  const create = (key, name) =>
    [INSTANCES, { ...OSC_API, key, headers: JSON_TYPE, body: JSON.stringify({ name }) }] as const;

  test('an operation needs it by what the call does or might do, and the sentence says what is sent', async () => {
    const { key, name } = await proxy.keyWith({ needsApproval: ['instance.delete'] });
    const remove = { ...OSC_API, key, method: 'DELETE' };
    expect((await call(...create(key, 'store'))).error).toBeUndefined();
    const id = await ask(`${INSTANCES}/Store`, remove);
    await ask(`${INSTANCES}/%73tore`, remove);
    await ask(`/mysubscriptions/${SERVICE}`, { ...remove, host: 'catalog.svc.prod.osaas.io' });
    const place = `in the workspace ${proxy.userId}-dev`;
    expect((await pending()).map(({ summary }) => summary.replace(`${name} wants to `, ''))).toEqual([
      `delete the instance store (${SERVICE}) ${place}.`,
      expect.stringContaining(`DELETE ${INSTANCES}/%73tore`),
      `unsubscribe from the service ${SERVICE} ${place}, which deletes all of its instances.`,
    ]);
    await decide(id).expect(200);
    expect((await call(`${INSTANCES}/Store`, remove)).error).toBeUndefined();
  });

  test('the sentence and the activity name only the service that is unsubscribed from', async () => {
    const { key } = await proxy.keyWith({ needsApproval: ['instance.delete'] });
    await ask(`/mysubscriptions/${SERVICE}`, {
      ...{ provider: 'osc', host: 'catalog.svc.prod.osaas.io', key, method: 'DELETE' },
      body: JSON.stringify({ services: ['which-is-only-a-test'] }),
    });
    const { body } = await stack.api(key).get(userPath(proxy.userId, '/activity'));
    expect([(await pending())[0].serviceId, body.items[0].serviceId]).toEqual([SERVICE, SERVICE]);
  });

  test('an approval widens no limit, is not asked for past one, and is not lost to one', async () => {
    const limits = { oscServices: [SERVICE], instancePrefix: 'acme', maxInstances: 1 };
    const { key } = await proxy.keyWith({ ...limits, needsApproval: ['instance.create'] });
    expect((await call(...create(key, 'other'))).error).toBe('forbidden');
    const [one, two] = [await ask(...create(key, 'acme1')), await waiting(...create(key, 'acme2'))];
    await decide(one).expect(200);
    expect((await call(...create(key, 'acme1'))).error).toBeUndefined();
    expect((await call(...create(key, 'acme3'))).error).toBe('limit_reached');
    await decide(two.id).expect(200);
    expect((await two.reply).error).toBe('limit_reached');
    await call(`${INSTANCES}/acme1`, { ...OSC_API, key, method: 'DELETE' });
    expect((await call(...create(key, 'acme2'))).error).toBeUndefined();
  });
});

test('a form or a query that names another method needs what that method would', async () => {
  const { key } = await proxy.keyWith({ needsApproval: [`DELETE ${api.host}/**`] });
  const form = { key, headers: { 'content-type': 'application/x-www-form-urlencoded' } };
  await ask('/a?%5Fmethod=delete', { key });
  await ask('/a', { ...form, body: 'a=1&_method=DELETE' });
  await ask('/b', {
    key,
    headers: { ...form.headers, 'transfer-encoding': 'chunked' },
    body: '_method=DELETE',
  });
  expect((await call('/a', { ...form, body: 'payment_method=card' })).text).toBe('ok');
  const multipart = { key, headers: { 'content-type': 'multipart/form-data; boundary=b' } };
  const field = (name) => `--b\r\nContent-Disposition: form-data; name=${name}\r\n\r\nDELETE\r\n--b--`;
  const disguises = [
    { ...multipart, body: field('"_method"') },
    { ...multipart, body: field('_method') },
    { ...multipart, body: field('"_\\method"') },
    { key, body: '_method=DELETE' },
    { key, headers: { ...form.headers, 'content-encoding': 'gzip' }, body: gzipSync('_method=DELETE') },
  ];
  const errors = [];
  for (const disguise of disguises) errors.push((await call('/c', disguise)).error);
  expect(errors).toEqual(disguises.map(() => 'approval_required'));
  expect((await call('/c', { ...multipart, body: field('"payment_method"') })).text).toBe('ok');
});

test('the sentence does not call it a read if it may name another method', async () => {
  await ask('/a?_method=POST', { method: 'GET' });
  expect((await pending())[0].summary).toMatch(
    / account, but the request may name another method, such as DELETE\.$/,
  );
});

test('a stopped service decides nothing, by the API or by its page link', async () => {
  const id = await ask();
  const url = `${stack.url}/auth/approvals/${id}`;
  const visitor = await linked(manager, proxy.userId);
  await stack.api(manager).put(stopPath('backend')).expect(204);
  const { text } = await visitor.visit(url);
  await post(visitor, url, { decision: 'approve' });
  const codes = [(await decide(id)).body.code, (await decide(id, 'deny')).body.code];
  expect([codes, await pendingIds(agent.key)]).toEqual([['stopped_by_user', 'stopped_by_user'], [id]]);
  expect([text.includes('You have stopped'), text.includes('name="decision"')]).toEqual([true, false]);
});

test.each([
  [{ needsApproval: ['instance.destroy'] }, 'instance.delete'],
  [{ needsApproval: ['instance.delete'], scopes: ['proxy', 'tokens:read'] }, 'tokens:read'],
  [{ needsApproval: ['instance.delete'], scopes: ['proxy', 'access:manage'] }, 'access:manage'],
  [{ needsApproval: ['instance.delete'], providers: ['corp'] }, 'providers leave out'],
])('a key with %j is refused', async (fields, cause) => {
  const made = stack.admin().post('/v1/api-keys');
  const { body } = await made.send({ name: 'n', scopes: ['proxy'], ...fields }).expect(400);
  expect(body.detail).toContain(cause);
});

describe('the client', () => {
  const clientWith = (apiKey) => new BrokerClient({ url: stack.url, apiKey });
  const post = (options, body = undefined) =>
    clientWith(agent.key).proxy(proxy.userId, { provider: 'corp', ...options })(`http://${api.host}/a`, {
      method: 'POST',
      body,
    });
  const form = () => {
    const data = new FormData();
    data.set('name', 'hello');
    return data;
  };

  test.each([
    ['text', () => 'hello'],
    ['a stream', () => new Blob(['hel', 'lo']).stream()],
    ['a form', form],
  ])('gives the link once, waits, and sends %s', async (_, body) => {
    const links = [];
    const response = post({ waitForApproval: 60, onApprovalRequired: (link) => links.push(link) }, body());
    await until(() => links.length > 0);
    const backend = clientWith(manager);
    expect(await backend.listApprovals(proxy.userId)).toMatchObject(links);
    expect((await backend.decideApproval(proxy.userId, links[0].id, 'approve')).status).toBe('approved');
    expect(await (await response).text()).toBe('ok');
    expect([links.length, api.requests.length]).toEqual([1, 1]);
    expect(String(api.requests[0].body)).toContain('hello');
  });

  test('throws the link unless it is to wait, and a denial if that comes', async () => {
    const { code, approval } = await post({}).catch((error) => error);
    expect([code, approval.url]).toEqual(['approval_required', (await pending())[0].url]);
    const denied = post({ waitForApproval: 60, onApprovalRequired: ({ id }) => decide(id, 'deny') });
    await expect(denied).rejects.toMatchObject({ code: 'approval_denied' });
    expect(() => post({ waitForApproval: true })).toThrow('number of seconds');
  });
});
