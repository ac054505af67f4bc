import pg from 'pg';
import { BrokerClient } from '#client';
import { Database } from '#database';
import { ActivityRepository } from '../../apps/broker/src/proxy/activity/activity.repository.js';
import { recentSlots } from '../../apps/broker/src/events/audit/deliveries/slots.js';
import { spawnCli } from '../support/broker-process.js';
import { uniqueName, userPath } from '../support/stack.js';
import { useProxy } from '../support/upstream.js';
import { until } from '../support/wait.js';

const SERVICE = 'eyevinn-test-adserver';
const OSC = { provider: 'osc', host: `api-${SERVICE}.auto.prod.osaas.io` };
const INSTANCES = '/test-adserverinstance';

const proxy = useProxy({ replicas: 2 });
const { stack, api } = proxy;
let reader;
beforeAll(
  async () => void (reader = (await stack.createKey({ name: 'reader', scopes: ['activity:read'] })).key),
);

async function rows(query = {}, key = reader, userId = proxy.userId) {
  return (await stack.api(key).get(userPath(userId, '/activity')).query(query).expect(200)).body.items;
}
const everyones = async (query) =>
  (await stack.admin().get('/v1/activity').query(query).expect(200)).body.items;
const summaries = async (...query) => (await rows(...query)).map(({ summary }) => summary).reverse();
const total = (list) => list.reduce((sum, { count }) => sum + count, 0);
const post = (path, options = {}) => proxy.call(path, { method: 'POST', body: '{}', ...options });
const osc = (method, path, body = undefined, options = {}) =>
  proxy.call(INSTANCES + path, { ...OSC, method, body: body && JSON.stringify(body), ...options });
const times = (length, call) => Promise.all(Array.from({ length }, (_, index) => call(index)));

async function mint(key, fields = {}) {
  const minting = stack.api(key).post(userPath(proxy.userId, '/keys'));
  return (await minting.send({ scopes: ['proxy'], ...fields }).expect(201)).body;
}

/** Runs `work` while another session has this statement in an open transaction. */
async function holding(statement, work) {
  const client = new pg.Client(stack.databaseUrl);
  await client.connect();
  try {
    await client.query(`BEGIN; ${statement}`);
    return await work(client);
  } finally {
    await client.end();
  }
}

describe('a write', () => {
  test('has its row before upstream sees it, and its outcome afterwards, without the query', async () => {
    const { key, name } = await proxy.keyWith();
    const job = await mint(key, { name: '<b>nightly</b>' });
    let during;
    api.handle = async (_request, response) => {
      during = await rows();
      response.writeHead(201).end();
    };
    await post(`/${'a'.repeat(300)}?secret=1`, { key: job.key });
    const path = `/${'a'.repeat(255)}`;
    expect(during).toMatchObject([
      { status: null, error: null, summary: expect.stringMatching(/^Tried .* not known$/) },
    ]);
    expect(await rows()).toEqual([
      {
        ...{ id: during[0].id, at: during[0].at, userId: proxy.userId, provider: 'corp', workspace: null },
        ...{
          service: name,
          job: { id: job.id, name: '<b>nightly</b>' },
          method: 'POST',
          host: api.host,
          path,
        },
        ...{ operation: null, serviceId: null, instance: null, tool: null, decidedBy: null },
        ...{ status: 201, error: null, summary: `Sent data to ${api.host}${path}`, count: 1 },
      },
    ]);
    expect(Math.abs(Date.parse(during[0].at) - Date.now())).toBeLessThan(30_000);
  });

  test('is not sent if its row cannot be written', async () => {
    await stack.sql(
      `ALTER TABLE activity ADD CONSTRAINT refuse CHECK (path <> '/no' OR kind <> 0) NOT VALID`,
    );
    const reply = await post('/no');
    await stack.sql('ALTER TABLE activity DROP CONSTRAINT refuse');
    expect([reply.error, api.requests]).toEqual(['internal_error', []]);
    expect(await rows()).toMatchObject([{ path: '/no', status: null, error: 'internal_error' }]);
  });

  test('has one row of its own among many at once, also when it is sent again after a 401', async () => {
    api.handle = (_request, response) => response.writeHead(api.requests.length === 1 ? 401 : 204).end();
    await post('/first');
    await times(40, (index) => post(`/${index}`));
    const listed = await rows();
    expect([listed.length, new Set(listed.map(({ path }) => path)).size]).toEqual([41, 41]);
    expect([api.requests.length, listed.filter(({ status }) => status !== 204)]).toEqual([42, []]);
  });

  test('that broke off, or whose caller left, is not said to be done or refused', async () => {
    api.handle = (_request, response) => response.destroy();
    await post('/broken');
    api.handle = () => undefined;
    const { request } = proxy.open('/left', { method: 'DELETE' });
    request.end();
    await until(() => api.requests.length === 2);
    request.destroy();
    await until(() => api.requests[1].closed);
    expect(await rows()).toMatchObject([
      { status: null, error: null, summary: `Tried to delete ${api.host}/left; the outcome is not known` },
      { status: null, error: 'upstream_unreachable', summary: expect.stringMatching(/not known$/) },
    ]);
  });
});

test('reads share a row across paths and replicas, but for those that failed', async () => {
  await times(20, (index) => proxy.call(`/${index}`, { broker: stack.brokers[index % 2] }));
  await until(async () => total(await rows()) === 20);
  await proxy.call('/later');
  api.handle = (_request, response) => response.writeHead(404).end();
  await proxy.call('/missing');
  const [failed, ...others] = await rows();
  expect(failed).toMatchObject({
    count: 1,
    summary: `Tried to read from ${api.host}, but got an error (404)`,
  });
  expect(total(others)).toBe(21);
  // The minute may have turned.
  expect(others.length).toBeLessThanOrEqual(2);
});

test('at OSC, rows name the operation and the instance in plain words', async () => {
  await stack.importUser(proxy.userId);
  await osc('POST', '', { name: 'Acme', password: 'hunter2' });
  await osc('GET', '/acme');
  await osc('GET', '/welcome');
  await osc('DELETE', '/acme', undefined, await proxy.keyWith({ oscServices: ['another'] }));
  await osc('POST', '', { name: 'acme' });
  await osc('DELETE', '/acme');
  expect(await summaries()).toEqual([
    `Created the instance acme (${SERVICE})`,
    `Read the details of the instance acme (${SERVICE})`,
    `Read the details of the instance welcome (${SERVICE})`,
    expect.stringMatching(/^Tried to delete .*acme.*, but was not allowed to$/),
    expect.stringMatching(/^Tried to create the instance acme .*, but got an error \(4\d\d\)$/),
    `Deleted the instance acme (${SERVICE})`,
  ]);
  expect(await rows({ changes: true, limit: 1 })).toMatchObject([
    { operation: 'instance.delete', serviceId: SERVICE, instance: 'acme', workspace: `${proxy.userId}-dev` },
  ]);
  expect([(await rows({ changes: true })).length, (await rows({ changes: false })).length]).toEqual([3, 3]);
});

test('an instance counts as left behind if it was or may have been created, and was not deleted since', async () => {
  const userId = await stack.importUser(proxy.userId);
  const service = await proxy.keyWith();
  const answered = async (status, ...call) => {
    await osc('GET', '');
    stack.sandbox.addFault({ endpoint: 'platform', kind: 'reply', status, times: 1 });
    expect((await osc(...call)).status).toBe(status);
  };
  for (const name of ['deleted', 'again', 'undeletable']) await osc('POST', '', { name }, service);
  for (const name of ['deleted', 'again']) await osc('DELETE', `/${name}`);
  await osc('POST', '', { name: 'again' });
  await answered(500, 'DELETE', '/undeletable');
  await answered(504, 'POST', '', { name: 'perhaps' });
  await answered(400, 'POST', '', { name: 'never' });
  await post('/refused', { key: reader });
  await rows();
  const database = new Database({ url: stack.databaseUrl, poolSize: 1 });
  stack.defer(() => database.close());
  const repository = new ActivityRepository(database, { auditRetentionDays: 90 } as never);
  const left = async (workspace = `${userId}-dev`) =>
    (await repository.createdInstances({ userId, provider: 'osc', workspace })).map(({ name }) => name);
  expect([await left(), await left('another')]).toEqual([['perhaps', 'again', 'undeletable'], []]);
  expect(await repository.servicesOf(userId)).toMatchObject([{ provider: 'osc' }, { service: service.name }]);
  await proxy.call(`/mysubscriptions/${SERVICE}`, {
    ...OSC,
    host: 'catalog.svc.prod.osaas.io',
    method: 'DELETE',
  });
  await rows();
  expect(await left()).toEqual([]);
});

test("the SDK's request for a service token has its row, but is no change", async () => {
  await stack.importUser(proxy.userId);
  const body = JSON.stringify({ serviceId: SERVICE });
  await post('/servicetoken', { provider: 'osc', host: 'token.svc.prod.osaas.io', body });
  expect([await rows(), await rows({ changes: true })]).toMatchObject([
    [{ method: 'POST', status: 200 }],
    [],
  ]);
});

describe('a refusal', () => {
  test('is listed once with its destination, however early it comes', async () => {
    const stopped = await proxy.keyWith();
    const manager = await stack.createKey({ name: 'manager', scopes: ['access:manage'] });
    await stack
      .api(manager.key)
      .put(userPath(proxy.userId, `/stops/${stopped.name}`))
      .expect(204);
    const revoked = await proxy.keyWith();
    await stack.admin().delete(`/v1/api-keys/${revoked.id}`).expect(204);
    await post('/rules?secret', await proxy.keyWith({ proxyRules: ['GET a/b'] }));
    await post('/scope?secret', { key: reader });
    await post('/stopped', stopped);
    await post('/revoked', revoked);
    await post('/a/../b?secret');
    await post('/%00%ff', { provider: 'osc', host: 'elsewhere.example' });
    await post('/login', { host: 'me:secret@example.com' });
    const listed = (await rows({}, manager.key)).map(({ host, path, error, count }) => [
      host,
      path,
      error,
      count,
    ]);
    expect(listed.reverse()).toEqual([
      [api.host, '/rules', 'destination_refused', 1],
      [api.host, '/scope', 'forbidden', 1],
      [api.host, '/stopped', 'stopped_by_user', 1],
      [api.host, '/revoked', 'unauthorized', 1],
      [api.host, '/a/../b', 'invalid_request', 1],
      ['elsewhere.example', '/%00%ff', 'destination_refused', 1],
      [null, null, 'destination_refused', 1],
    ]);
  });

  test('in a loop is counted in a few rows, whatever paths and users it invents', async () => {
    const { key, id } = await proxy.keyWith({ proxyRules: ['GET a/b'] });
    await times(60, (index) => post(`/${index}`, { key }));
    const ofUser = await rows();
    await times(100, (index) => post('/', { key, userId: `invented${index}` }));
    const all = await everyones({ apiKey: id });
    expect([total(ofUser), total(all)]).toEqual([60, 160]);
    // Twice the allowance, since the minute may have turned.
    expect(ofUser.length).toBeLessThanOrEqual(22);
    expect(all.length - ofUser.length).toBeLessThanOrEqual(62);
  });
});

describe('a list', () => {
  test("shows a service its own rows, a job its own, and a reader's limits hold", async () => {
    await stack.importUser(proxy.userId);
    const { key, name } = await proxy.keyWith();
    const job = await mint(key);
    await post('/other');
    await post('/own', { key });
    await post('/job', { key: job.key });
    await osc('DELETE', '/welcome');
    const paths = async (key, query = {}) => (await rows(query, key)).map(({ path }) => path);
    const limited = async (limits) => (await proxy.keyWith({ scopes: ['activity:read'], ...limits })).key;
    expect(await paths(key)).toEqual(['/job', '/own']);
    expect(await paths(job.key)).toEqual(['/job']);
    expect(await paths(reader, { service: name })).toEqual(['/job', '/own']);
    expect(await paths(await limited({ providers: ['osc'] }))).toEqual([`${INSTANCES}/welcome`]);
    expect(await paths(await limited({ oscServices: ['another'] }))).toEqual(['/job', '/own', '/other']);
    expect(await paths(await limited({ providers: ['osc'], instancePrefix: 'wel' }))).toHaveLength(1);
    expect(await paths(await limited({ providers: ['osc'], instancePrefix: 'come' }))).toEqual([]);
    await stack.api(key).get(userPath(proxy.userId, '/activity?service=reader')).expect(403);
  });

  test('keeps from a user key the connection that was made again after it', async () => {
    const { key } = await mint(reader, { scopes: ['activity:read'] });
    await post('/before');
    expect(await rows({}, key)).toHaveLength(1);
    await stack.api().delete(userPath(proxy.userId, '/connections/corp')).expect(204);
    await proxy.corp.importUser(proxy.userId);
    await post('/after');
    expect([(await rows()).length, await rows({}, key)]).toEqual([2, []]);
  });

  test('pages, and filters by time, key and application', async () => {
    const app = uniqueName();
    await stack.admin().post('/v1/apps').send({ name: app }).expect(201);
    const theirs = await proxy.keyWith({ app });
    const own = await proxy.keyWith();
    for (const path of ['/1', '/2', '/3']) await post(path, own);
    await post('/theirs', theirs);
    const paths = async (query) => (await everyones(query)).map(({ path }) => path);
    for (const query of [
      { userId: proxy.userId },
      { apiKey: own.name },
      { apiKey: own.id, app: 'default' },
    ]) {
      const { nextCursor: cursor } = (
        await stack
          .admin()
          .get('/v1/activity')
          .query({ ...query, limit: 2 })
      ).body;
      expect([await paths(query), await paths({ ...query, cursor })]).toEqual([['/3', '/2', '/1'], ['/1']]);
    }
    const { at } = (await rows())[1];
    expect(await paths({ since: at, apiKey: own.id })).toEqual(['/3', '/2']);
    expect(await paths({ until: at, apiKey: own.id })).toEqual(['/1']);
    expect(await paths({ limit: 2 })).toEqual(['/theirs', '/3']);
    expect(await everyones({ app })).toMatchObject([{ app, userId: proxy.userId, apiKeyId: theirs.id }]);
    expect(await rows({}, theirs.key)).toMatchObject([{ userId: proxy.userId, path: '/theirs' }]);
    const tooLarge = Buffer.from('9'.repeat(19)).toString('base64url');
    for (const query of [{ app: 'typo' }, { cursor: tooLarge }, { until: 'today' }])
      await stack.admin().get('/v1/activity').query(query).expect(400);
  });
});

describe('an erasure', () => {
  const stored = async () =>
    JSON.stringify(await stack.sql('SELECT * FROM activity a JOIN activity_sources s ON s.id = source_id'));

  test('takes paths and names, and leaves the trail', async () => {
    const userId = await stack.importUser((proxy.userId = 'forgetme'));
    const service = await proxy.keyWith();
    const { key } = await mint(service.key, { name: 'forgetme-job' });
    await osc('POST', '', { name: 'forgetmetoo' }, { key });
    await proxy.call('/forgetme', {
      ...OSC,
      host: `${userId}-dev-welcome.${SERVICE}.auto.sandbox.osaas.io`,
      key,
    });
    expect(await rows()).toHaveLength(2);
    await stack.api().delete(userPath(userId)).expect(204);
    expect(await rows()).toEqual([]);
    const erased = { userId: null, path: null, instance: null, service: service.name };
    expect(await everyones({ apiKey: service.id })).toMatchObject([
      { ...erased, method: 'GET', operation: 'instance.call' },
      {
        ...erased,
        method: 'POST',
        operation: 'instance.create',
        summary: `Created an instance (${SERVICE})`,
      },
    ]);
    expect(await stored()).not.toContain('forgetme');
  });

  test('reaches more rows than it takes at once', async () => {
    await post('/many');
    await stack.sql(
      `INSERT INTO activity (id, source_id, tag, count, kind, lane, user_id, path)
       SELECT id - (n::bigint << 22), source_id, tag, 1, kind, lane, user_id, path FROM activity, generate_series(1, 5100) n
       WHERE user_id = $1`,
      [proxy.userId],
    );
    await stack.api().delete(userPath(proxy.userId)).expect(204);
    expect(await stack.sql(`SELECT FROM activity WHERE path = '/many'`)).toEqual([]);
  });

  test('also reaches a read that was under way, and spares the calls of a user who is back', async () => {
    await proxy.corp.importUser((proxy.userId = 'underway'));
    const service = await proxy.keyWith();
    api.handle = () => undefined;
    const reading = proxy.call('/underway', service);
    await until(() => api.requests.length === 1);
    await stack.api().delete(userPath('underway')).expect(204);
    api.requests[0].response.end();
    await reading;
    expect(await everyones({ apiKey: service.id })).toMatchObject([{ method: 'GET', userId: null }]);
    expect(await stored()).not.toContain('underway');
    api.handle = undefined;
    await proxy.corp.importUser('underway');
    await post('/back');
    expect(await rows()).toMatchObject([{ path: '/back', status: 200 }]);
  });

  test('that a write had to wait for keeps it from being sent', async () => {
    const erase = `LOCK erasures IN EXCLUSIVE MODE;
      INSERT INTO erasures VALUES (sha256('${proxy.userId}'), clock_timestamp())`;
    await post('/early');
    api.reset();
    const reply = await holding(erase, async (client) => {
      const writing = post('/late');
      const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database()
        AND wait_event_type = 'Lock' AND query LIKE '%record_activity%'`;
      await until(async () => (await stack.sql(waiting)).length > 0);
      await client.query('COMMIT');
      return writing;
    });
    expect([reply.error, api.requests, await rows()]).toEqual(['not_connected', [], []]);
  });
});

test('retention hides what has expired, and gives its disk back', async () => {
  await post('/old');
  await rows();
  const slot = (recentSlots(90, 0)[0] + 3) % 16;
  const [{ id }] = await stack.sql(`SELECT id FROM activity WHERE user_id = $1`, [proxy.userId]);
  const tables = ['activity', 'activity_outcomes'];
  for (const table of tables)
    await stack.sql(
      `UPDATE ${table} SET id = ((id - (91::bigint * 86400000 << 22)) & ~15) + $2 WHERE id = $1`,
      [id, slot],
    );
  await post('/new');
  const bytes = async () => {
    const sizes = tables.map(
      (table) => `pg_relation_size('${table}_${String(slot).padStart(2, '0')}')::int AS ${table}`,
    );
    return Object.values((await stack.sql(`SELECT ${sizes}`))[0]);
  };
  expect([await rows(), await bytes()]).toMatchObject([[{ path: '/new' }], [8192, 8192]]);
  await proxy.call('/counted-just-before-the-stop');
  await stack.restart();
  await until(async () => String(await bytes()) === '0,0');
  expect(await rows()).toMatchObject([{ method: 'GET' }, { path: '/new', status: 200 }]);
});

test('the client lists it, with filters', async () => {
  await post('/written');
  await proxy.call('/read');
  const client = new BrokerClient({ url: stack.url, apiKey: reader });
  const paths = async (filter) => {
    const found = [];
    for await (const { path } of client.activity(proxy.userId, filter)) found.push(path);
    return found;
  };
  expect(await paths({ since: new Date(0) })).toEqual(['/read', '/written']);
  expect(await paths({ changes: false })).toEqual(['/read']);
  expect(await paths({ until: new Date(0) })).toEqual([]);
  await expect(paths({ since: new Date(NaN) })).rejects.toMatchObject({ code: 'invalid_request' });
});

describe('the command line', () => {
  const linesOf = (text) => text.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));

  test("goes from a leaked key's name to all that it changed, even after it has erased the user", async () => {
    const { key, name } = await proxy.keyWith({ scopes: ['proxy', 'connections:write'] });
    const other = uniqueName();
    await proxy.corp.importUser(other);
    await post('/taken', { key, method: 'DELETE' });
    await post('/planted', { key, userId: other });
    await proxy.call('/read', { key, userId: other });
    await stack.api(key).delete(userPath(proxy.userId)).expect(204);
    await everyones({});
    expect((await stack.cli(['api-keys', 'revoke', name])).code).toBe(0);
    const { stdout } = await stack.cli(['activity', '--key', name, '--changes', '--all', '--json']);
    expect(linesOf(stdout)).toMatchObject([
      { userId: other, path: '/planted', status: 200 },
      { userId: null, method: 'DELETE', path: null, pseudonym: expect.stringMatching(/^\w{32}$/) },
    ]);
    expect((await stack.cli(['activity', '--user', proxy.userId])).stdout).toMatch(
      new RegExp(
        `^TIME .*\\n.* ${proxy.userId} \\(erased\\) .* ${name} .* Deleted something at ${api.host}\\n$`,
      ),
    );
    await until(async () => (await post('/again', { key, userId: other })).status === 401);
  });

  test('revokes no key by a name that two have', async () => {
    const twins = await times(2, () => proxy.keyWith({ name: 'twin' }));
    const { code, stderr } = await stack.cli(['api-keys', 'revoke', 'twin']);
    expect([code, twins.filter(({ id }) => stderr.includes(id)).length]).toEqual([2, 2]);
  });

  test('follows new rows, and shows a slow write again with its outcome', async () => {
    for (const path of ['/too-old', '/before']) await post(path);
    await rows();
    const run = spawnCli(
      ['activity', '--user', proxy.userId, '--follow', '--json', '--limit', '1'],
      stack.env,
    );
    stack.defer(() => run.discard());
    await run.printed(/before/);
    api.handle = () => undefined;
    const writing = post('/slow');
    await run.printed(/slow/);
    api.requests.at(-1).response.writeHead(201).end();
    await writing;
    await run.printed(/"status":201/);
    expect([await run.stop('SIGINT'), run.stderr]).toEqual([0, '']);
    expect(linesOf(run.stdout).map(({ path, status }) => `${path} ${status}`)).toEqual([
      '/before 200',
      '/slow null',
      '/slow 201',
    ]);
  });
});
