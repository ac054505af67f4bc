import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { OscGate } from '../support/osc-gate.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const [MINIO, VALKEY, FFMPEG] = ['minio-minio', 'valkey-io-valkey', 'eyevinn-ffmpeg-s3'];
const API = {
  [MINIO]: `api-${MINIO}.auto.prod.osaas.io/minioinstance`,
  [VALKEY]: `api-${VALKEY}.auto.prod.osaas.io/valkeyinstance`,
  [FFMPEG]: `api-${FFMPEG}.auto.prod.osaas.io/ffmpeg-s3job`,
};
const STORES = API[MINIO];
const svc = (label, path) => `${label}.svc.prod.osaas.io${path}`;
const SUBSCRIPTIONS = svc('catalog', '/mysubscriptions');
const SECRETS = svc('deploy', `/mysecrets/${MINIO}`);
const SUSPENDED = svc('deploy', '/mysuspended');
const CREATE = /^POST \/minioinstance/;
const scopes = ['proxy', 'proxy:secrets'];
const CAPPED = { instancePrefix: 'acme', oscServices: [MINIO, VALKEY, FFMPEG], maxInstances: 2 };

const gate = new OscGate();
const stack = useStack({
  replicas: 2,
  env: async (stack) => ({ OSC_PLATFORM_URL: (await gate.start(stack)).url }),
});
let ownersKey, owner, userId, workspace;

/** Calls OSC with one key. `outcome` is the broker's error code, or else OSC's status. */
function clientOf(key, user = userId) {
  const osc = async (method, url, body = undefined, broker = stack.broker) => {
    const api = stack.api(key, broker);
    const reply = await api[method.toLowerCase()](userPath(user, `/proxy/osc/${url}`)).send(body);
    return { outcome: reply.headers['broker-error'] ?? reply.status, status: reply.status, body: reply.body };
  };
  const outcomeOf = async (...call) => (await osc(...call)).outcome;
  return Object.assign(osc, {
    key,
    outcomeOf,
    create: (name, broker = undefined) => outcomeOf('POST', STORES, { name }, broker),
    remove: (name, broker = undefined) => outcomeOf('DELETE', `${STORES}/${name}`, undefined, broker),
    scale: (name, desiredReplicas) => outcomeOf('PUT', `${STORES}/${name}/scale`, { desiredReplicas }),
  });
}

const newKey = (fields) =>
  stack
    .admin()
    .post('/v1/api-keys')
    .send({ name: uniqueName(), scopes, ...fields });
const mint = (key, fields) =>
  stack
    .api(key)
    .post(userPath(userId, '/keys'))
    .send({ scopes, ...fields });
const clientFrom = async (request) => clientOf((await request.expect(201)).body.key);
const limitedBy = (limits) => clientFrom(newKey(limits));
const hostOf = (name) => `${workspace}-${name}.${MINIO}.auto.sandbox.osaas.io/`;
const running = () =>
  stack.sandbox
    .instances(workspace)
    .map(({ name }) => name)
    .filter((name) => name !== 'welcome');

async function newWorkspace() {
  userId = await stack.importUser();
  workspace = `${userId}-dev`;
  owner = clientOf(ownersKey);
  await owner('POST', SUBSCRIPTIONS, { services: [MINIO, VALKEY, FFMPEG] });
}

beforeAll(async () => void (ownersKey = (await newKey({})).body.key));
beforeEach(async () => {
  gate.reset();
  await newWorkspace();
});

describe('making a key', () => {
  test.each([
    [{ oscOperations: ['instance.destroy'] }, 'instance.delete'],
    [{ oscOperations: [] }, 'oscOperations must be a list'],
    [{ instancePrefix: 'Acme-' }, 'lower-case letters and digits'],
    [{ maxInstances: 2 }, 'maxInstances needs instancePrefix and oscServices'],
    [{ maxInstances: 2, instancePrefix: 'a' }, 'maxInstances needs oscServices'],
    [{ minBalance: 1, providers: ['github'] }, 'providers leave out'],
    [{ instancePrefix: 'a', oscOperations: ['app.*'] }, 'app.*, which instancePrefix always refuses'],
  ])('%j is refused', async (limits, detail) => {
    expect((await newKey(limits).expect(400)).body.detail).toContain(detail);
  });

  test('no limit goes with a scope that is a way round it', async () => {
    const ways = [
      'tokens:read',
      'service-tokens:read',
      'proxy:apps',
      'connections:link',
      'connections:write',
      'admin',
    ];
    for (const limits of [{ oscOperations: ['job.*'] }, { instancePrefix: 'a' }, CAPPED, { minBalance: 0 }])
      for (const scope of ways) {
        const { body } = await newKey({ ...limits, scopes: ['proxy', scope] }).expect(400);
        expect(body.detail).toContain(`the scope ${scope}`);
      }
    await mint(stack.key, { scopes: ['tokens:read'], minBalance: 1 }).expect(400);
  });

  test('a minted key gains nothing, not even the call that its minter lacks without saying so', async () => {
    const { key } = await limitedBy({ ...CAPPED, minBalance: 5 });
    const wider = [
      { instancePrefix: 'acm' },
      { maxInstances: 3 },
      { minBalance: 4 },
      { oscOperations: ['instance.call'] },
    ];
    for (const limits of wider) await mint(key, limits).expect(403);
    await mint(key, {
      instancePrefix: 'acme1',
      maxInstances: 1,
      minBalance: 6,
      oscOperations: ['job.*'],
    }).expect(201);
  });

  test('the command line takes the limits', async () => {
    const flags = `--osc-operations instance.*,billing.read --osc-services ${MINIO} --instance-prefix acme --max-instances 2 --min-balance 50`;
    const { stdout } = await stack.cli(`api-keys create job --scopes proxy ${flags} --json`.split(' '));
    expect(JSON.parse(stdout)).toMatchObject({
      ...{
        oscOperations: ['instance.*', 'billing.read'],
        instancePrefix: 'acme',
        maxInstances: 2,
        minBalance: 50,
      },
    });
  });
});

describe('oscOperations', () => {
  test('allows what it names, and what the SDK needs on its way', async () => {
    const osc = await limitedBy({ oscOperations: ['instance.create', 'secret.*'] });
    expect(await osc.outcomeOf('GET', SUBSCRIPTIONS)).toBe(200);
    expect(await osc.outcomeOf('POST', svc('token', '/servicetoken'), { serviceId: MINIO })).toBe(200);
    expect([await osc.create('a'), await osc.outcomeOf('GET', SECRETS)]).toEqual([200, 200]);
    expect((await osc('DELETE', `${STORES}/a`)).body).toMatchObject({
      code: 'forbidden',
      detail: "This call is instance.delete. This key's oscOperations allow only instance.create, secret.*.",
    });
    expect(await osc.outcomeOf('POST', API[FFMPEG], { name: 'a', cmdLineArgs: '-i' })).toBe('forbidden');
    expect(await osc.outcomeOf('GET', svc('money', '/mytokencount'))).toBe('forbidden');
    expect(running()).toEqual(['a']);
  });

  test('judges a call by what it does', async () => {
    await owner.create('a');
    const osc = await limitedBy({ oscOperations: ['subscription.*', 'service.call', 'instance.update'] });
    const { body } = await osc('DELETE', `${SUBSCRIPTIONS}/${MINIO}`);
    expect(body.detail).toContain('subscription.remove, which also counts as instance.delete');
    expect(await osc.remove('%61')).toBe('forbidden');
    expect(await osc.outcomeOf('PATCH', `${STORES}/a?_method=DELETE`, {})).toBe('forbidden');
    stack.sandbox.suspendInstance(workspace, MINIO, 'a');
    expect(await osc.outcomeOf('POST', `${SUSPENDED}/${MINIO}/a/resume`)).toBe('forbidden');
    expect(await osc.outcomeOf('DELETE', `${SUSPENDED}/${MINIO}/a`)).toBe('forbidden');
    const deleting = await limitedBy({ oscOperations: ['subscription.remove', 'instance.delete'] });
    expect(await deleting.outcomeOf('DELETE', `${SUBSCRIPTIONS}/${MINIO}`)).toBe(200);
  });

  test.each([
    [{ oscOperations: ['instance.*'] }, 'forbidden'],
    [{ instancePrefix: 'acme' }, 'forbidden'],
    [{ minBalance: 0 }, 'forbidden'],
    [{ instancePrefix: 'other', oscOperations: ['instance.call'] }, 'forbidden'],
    [{ instancePrefix: 'acme', oscOperations: ['instance.call'] }, 200],
    [{ oscServices: [MINIO] }, 200],
  ])('with %j, a call to an instance gets %s', async (limits, outcome) => {
    await owner.create('acme1');
    expect(await (await limitedBy(limits)).outcomeOf('GET', hostOf('acme1'))).toBe(outcome);
  });
});

test("a read in another spelling does not hide in another's row of the activity", async () => {
  for (const name of ['a', 'b']) await owner.create(name);
  for (const name of ['%61', '%62']) expect(await owner.outcomeOf('GET', `${STORES}/${name}`)).toBe(200);
  const { body } = await stack.api(ownersKey).get(userPath(userId, '/activity?changes=false'));
  expect(body.items.map(({ path }) => path).sort()).toEqual(['/minioinstance/%61', '/minioinstance/%62']);
});

describe('instancePrefix', () => {
  let osc;
  beforeEach(async () => {
    osc = await limitedBy({ instancePrefix: 'acme' });
    await owner.create('mine');
    await owner('POST', SECRETS, { secretName: 'mine', secretData: 'x' });
  });

  test("reaches its own names, and none of the user's by any route", async () => {
    const root = `api-${MINIO}.auto.prod.osaas.io`;
    const secret = (secretName) => ({ secretName, secretData: 'y' });
    const callsTo = (name) => [
      ['POST', STORES, { name: name.toUpperCase() }],
      ['GET', `${STORES}/${name}`],
      ['PATCH', `${STORES}/${name}`, { RootUser: 'x' }],
      ['PATCH', `${STORES}/acme1`, { name }],
      ['PUT', `${STORES}/${name}/scale`, { desiredReplicas: 1 }],
      ['GET', `${root}/logs/${name}`],
      ['POST', `${root}/restart/${name}`],
      ['GET', svc('deploy', `/myinstances/${MINIO}/${name}/events`)],
      ['PUT', svc('deploy', `/resourcetags/instance/${MINIO}/${name}`), { tags: ['a'] }],
      ['POST', SECRETS, secret(name)],
      ['PUT', `${SECRETS}/batch`, { secrets: [secret('acme2'), secret(name)] }],
      ['DELETE', `${SECRETS}/${name}`],
      ['DELETE', `${STORES}/${name}`],
    ];
    for (const call of callsTo('mine'))
      expect([call, await osc.outcomeOf(...call)]).toEqual([call, 'forbidden']);
    for (const call of callsTo('acme1'))
      expect([call, (await osc(...call)).status < 300]).toEqual([call, true]);
    expect(running()).toEqual(['mine']);
  });

  test('refuses what cannot be tied to a name, but not the account', async () => {
    const untied = [
      ['DELETE', `${SUBSCRIPTIONS}/${MINIO}`],
      ['GET', svc('deploy', '/myapps')],
      ['GET', svc('deploy', '/myapps/acme1')],
      ['GET', svc('deploy', '/resourcetags/tags')],
      ['GET', svc('deploy', '/terraform/mydeployments')],
      ['DELETE', `${STORES}/%6dine`],
      ['POST', `${STORES}?name=mine`, { name: 'acme1' }],
      ['POST', SECRETS, { secretName: 'acme/mine', secretData: 'x' }],
    ];
    for (const call of untied)
      expect((await osc(...call)).body.detail).toContain(
        'instancePrefix allows only names that start with acme',
      );
    expect(await osc.outcomeOf('GET', svc('money', '/mytokencount'))).toBe(200);
    expect(await osc.outcomeOf('POST', SUBSCRIPTIONS, { services: ['encore'] })).toBe(200);
  });

  test('leaves the others out of lists', async () => {
    await osc.create('acme1');
    await osc('POST', SECRETS, { secretName: 'acmepass', secretData: 'x' });
    const tags = svc('deploy', '/resourcetags');
    const { key } = (await newKey({ scopes: ['proxy', 'proxy:apps'] })).body;
    for (const tagged of [`instance/${MINIO}/mine`, `instance/${MINIO}/acme1`, 'myapp/acmeapp'])
      expect(await clientOf(key).outcomeOf('PUT', `${tags}/${tagged}`, { tags: ['a'] })).toBe(200);
    expect((await osc('GET', STORES)).body).toMatchObject([{ name: 'acme1' }]);
    expect((await osc('GET', SECRETS)).body).toMatchObject([{ secretName: 'acmepass' }]);
    expect((await osc('GET', tags)).body.resources).toMatchObject([{ resourceId: 'acme1' }]);
    for (const name of ['mine', 'acme1']) stack.sandbox.suspendInstance(workspace, MINIO, name);
    expect((await osc('GET', SUSPENDED)).body).toMatchObject([{ instanceName: 'acme1' }]);
  });

  test('an option refers only to its own secrets', async () => {
    await osc('POST', SECRETS, { secretName: 'acmepass', secretData: 'x' });
    const withOption = (RootPassword) => ({ name: 'acme1', RootPassword });
    expect(await osc.outcomeOf('POST', STORES, withOption('{{secrets.acmepass}} {{x}}'))).toBe(200);
    const others = [
      '{{secrets.mine}}',
      '{{secrets.acmepass}}{{secrets.mine}}',
      '{{ Secrets.mine }}',
      '{{{secrets.mine}}}',
      [{ a: '{{secrets.mine}}' }],
    ];
    for (const option of others) {
      expect(await osc.outcomeOf('POST', STORES, withOption(option))).toBe('forbidden');
      expect(await osc.outcomeOf('PATCH', `${STORES}/acme1`, withOption(option))).toBe('forbidden');
    }
    const escaped = '{"name":"acme2","RootPassword":"\\u007b{secret\\u0073.mine}}"}';
    expect(await osc.outcomeOf('POST', STORES, escaped)).toBe('forbidden');
  });
});

describe('minBalance', () => {
  let osc;
  beforeEach(async () => void (osc = await limitedBy({ minBalance: 100 })));

  test('below it, a key starts nothing, and may still shrink and delete', async () => {
    expect([await osc.create('a'), await osc.create('b'), await osc.scale('a', 3)]).toEqual([200, 200, 200]);
    stack.sandbox.suspendInstance(workspace, MINIO, 'b');
    stack.sandbox.setAccount(workspace, { tokens: 99 });
    const { status, body } = await osc('POST', STORES, { name: 'c' });
    expect([status, body.code, body.detail]).toEqual([
      403,
      'limit_reached',
      expect.stringMatching(/minBalance.*100 tokens/),
    ]);
    expect(await osc.outcomeOf('POST', API[FFMPEG], { name: 'c', cmdLineArgs: '-i' })).toBe('limit_reached');
    expect(await osc.outcomeOf('POST', `${SUSPENDED}/${MINIO}/b/resume`)).toBe('limit_reached');
    expect([await osc.scale('a', 4), await osc.scale('a', 2), await osc.remove('a')]).toEqual([
      'limit_reached',
      200,
      204,
    ]);
  });

  test.each([
    [200, '{"tokens":100}', 200],
    [200, '{"remainingTokens":-1}', 403],
    [200, '{"remainingTokens":null}', 503],
    [403, '{}', 503],
    [500, '{}', 503],
  ])('a balance that is %s %s gives %s', async (status, text, expected) => {
    void gate.next(/mytokencount/).then(({ answer }) => answer({ status, text }));
    expect((await osc('POST', STORES, { name: 'a' })).status).toBe(expected);
    expect(running()).toEqual(expected === 200 ? ['a'] : []);
  });

  test('a disconnect while OSC is asked stops the create', async () => {
    // With a service token in hand, nothing else would look at the connection again.
    await osc.create('first');
    const [asked, creating] = [gate.next(/mytokencount/), osc.create('a')];
    const { work, answer } = await asked;
    await stack.api().delete(userPath(userId, '/connections/osc')).expect(204);
    answer(await work());
    expect([await creating, running()]).toEqual(['not_connected', ['first']]);
  });
});

describe('maxInstances', () => {
  let osc;
  beforeAll(async () => void (osc = await limitedBy(CAPPED)));
  beforeEach(() => void (osc = clientOf(osc.key)));

  const age = (interval) =>
    stack.sql('UPDATE reservations SET counts_until = counts_until - $1::interval', [interval]);

  /** The create is at the gate, and OSC has not seen it. */
  async function heldCreate(name, broker = undefined) {
    const held = gate.next(CREATE);
    const outcome = osc.create(name, broker).catch(() => 'no reply');
    return { ...(await held), outcome };
  }

  test('counts its prefix across its services, whoever made them, and nothing else', async () => {
    await owner.create('mine');
    await owner('POST', API[VALKEY], { name: 'acme1' });
    expect(await osc.outcomeOf('POST', API[FFMPEG], { name: 'acme1', cmdLineArgs: '-i' })).toBe(200);
    expect((await osc('POST', STORES, { name: 'acme1' })).body).toMatchObject({
      status: 403,
      code: 'limit_reached',
      detail: expect.stringMatching(/maxInstances allows 2 instances named acme….* has 2, /),
    });
    await owner('DELETE', `${API[FFMPEG]}/acme1`);
    expect([await osc.create('acme1'), await osc.create('acme1')]).toEqual([200, 409]);
  });

  test('of many at once, on two replicas and by two users of the workspace, exactly two are made', async () => {
    const colleague = clientOf(osc.key, await stack.importUser(uniqueName(), workspace));
    const outcomes = await Promise.all(
      Array.from({ length: 12 }, (_, n) =>
        (n < 6 ? osc : colleague).create(`acme${n}`, stack.brokers[n % 2]),
      ),
    );
    expect(outcomes.toSorted()).toEqual([200, 200, ...Array(10).fill('limit_reached')]);
    expect(running()).toHaveLength(2);
  });

  test('a replica is an instance, and so is one that is resumed', async () => {
    await osc.create('acme1');
    await osc.create('acme2');
    stack.sandbox.suspendInstance(workspace, MINIO, 'acme2');
    const resume = () => osc.outcomeOf('POST', `${SUSPENDED}/${MINIO}/acme2/resume`);
    expect([await osc.scale('acme1', 3), await osc.scale('acme1', 2)]).toEqual(['limit_reached', 200]);
    expect([await osc.create('acme3'), await resume()]).toEqual(['limit_reached', 'limit_reached']);
    expect([await osc.scale('acme1', 1), await resume()]).toEqual([200, 204]);
    await owner.scale('acme1', 5);
    expect([await osc.scale('acme1', 6), await osc.scale('acme1', 4)]).toEqual(['limit_reached', 200]);
  });

  test('a rename is refused, since a create of the old name could take the same place', async () => {
    await osc.create('acme1');
    const rename = (name) => osc('PATCH', `${STORES}/acme1`, { name });
    expect((await rename('acme2')).body).toMatchObject({
      code: 'forbidden',
      detail: expect.stringContaining('maxInstances'),
    });
    expect((await rename('Acme1')).status).toBe(200);
  });

  test("a minter's cap counts the instances of all its keys", async () => {
    const job = (instancePrefix, more = {}) => clientFrom(mint(osc.key, { instancePrefix, ...more }));
    const [one, other] = [
      await job('acmea', { maxInstances: 1 }),
      await job('acmeb', { oscServices: [VALKEY] }),
    ];
    const inValkey = (name) => other('POST', API[VALKEY], { name });
    expect([await one.create('acmea1'), await one.create('acmea2')]).toEqual([200, 'limit_reached']);
    expect((await inValkey('acmeb1')).status).toBe(200);
    expect((await inValkey('acmeb2')).body.detail).toContain("maxInstances of this key's minter allows 2");
  });

  test('a refused create frees its place at once, and one with an unknown outcome after ten minutes', async () => {
    await osc.create('acme1');
    expect(await osc.create('acme_')).toBe(400);
    const lost = await heldCreate('acme2');
    lost.answer({ status: 504 });
    expect(await lost.outcome).toBe(504);
    await age('9 min');
    expect((await osc('POST', STORES, { name: 'acme3' })).body.detail).toContain(
      'includes 1 that OSC does not list yet',
    );
    await age('1 min');
    expect(await osc.create('acme3')).toBe(200);
  });

  test('a create with an unknown outcome may be tried again, and counts no longer once it has been listed', async () => {
    await osc.create('acme1');
    const lost = await heldCreate('acme2');
    lost.drop();
    expect(await lost.outcome).toBe('upstream_unreachable');
    const again = await heldCreate('acme2');
    await again.work();
    again.answer({ status: 504 });
    expect(await again.outcome).toBe(504);
    expect([await osc.remove('acme2'), await osc.create('acme3')]).toEqual([204, 200]);
  });

  test('a success counts until the list shows it, or for a minute', async () => {
    await osc.create('acme1');
    const slow = await heldCreate('acme2');
    slow.answer({ status: 200 });
    expect([await slow.outcome, await osc.create('acme3')]).toEqual([200, 'limit_reached']);
    await age('1 min');
    expect(await osc.create('acme3')).toBe(200);
  });

  test('a list that was asked for before another create was done does not hide that create', async () => {
    await osc.create('acme1');
    const [asked, late] = [gate.next(/^GET \/minioinstance$/), osc.create('acme2')];
    const { work, answer } = await asked;
    const stale = await work();
    expect(await osc.create('acme3', stack.brokers[1])).toBe(200);
    answer(stale);
    expect(await late).toBe('limit_reached');
  });

  test('a second create of a name holds its place while that name is deleted', async () => {
    await osc.create('acme1');
    await osc.create('acme2');
    const second = await heldCreate('acme2');
    expect([await osc.remove('acme2'), await osc.create('acme3')]).toEqual([204, 'limit_reached']);
    second.answer(await second.work());
    expect([await second.outcome, running()]).toEqual([200, ['acme1', 'acme2']]);
  });

  test.each([/^GET \/mysubscriptions/, /^GET \/valkeyinstance/, /scale$/])(
    'nothing is made while %s fails',
    async (route) => {
      await osc.create('acme1');
      void gate.next(route).then(({ answer }) => answer({ status: 403 }));
      expect([await osc.create('acme2'), running()]).toEqual(['provider_unavailable', ['acme1']]);
    },
  );

  test('no transaction is open while OSC is called', async () => {
    const held = await heldCreate('acme1');
    await until(async () => {
      const open = await stack.sql(
        "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%'",
      );
      return open.length === 0;
      // Less than a transaction may last.
    }, 10_000);
    held.answer(await held.work());
    expect(await held.outcome).toBe(200);
  });

  // For a longer search, set CAP_RUNS to a multiple of ten.
  describe('in any order of creates, deletes, scalings, timeouts and killed replicas', () => {
    const MAX = 2;
    const calls = fc.array(
      fc.record({
        does: fc.constantFrom('create', 'create', 'create', 'remove', 'scale'),
        name: fc.constantFrom('a', 'b', 'c'),
        replica: fc.constantFrom(0, 1),
        fate: fc.constantFrom('answered', 'answered', 'answered', 'times out', 'done late'),
      }),
      { minLength: 7, maxLength: 7 },
    );
    const order = fc.array(fc.nat(100), { minLength: 50, maxLength: 50 });

    /** OSC takes up each list and each write, and answers it, when the test says. Gives the calls' outcomes. */
    async function play(planned, choices, { users, key, prefix, killAt }) {
      const made = new Map();
      const steps = [];
      const plays = planned.map((call, index) => ({ ...call, name: prefix + call.name, user: users[index] }));

      async function write(call, work) {
        const reply = await work();
        if (reply.status >= 300) return reply;
        if (call.does === 'remove') made.delete(call.name);
        else made.set(call.name, call.does === 'scale' ? 2 : 1);
        expect([...made.values()].reduce((sum, replicas) => sum + replicas, 0)).toBeLessThanOrEqual(MAX);
        return reply;
      }

      gate.handle = ({ method, path, headers, work, answer }) => {
        if (!path.startsWith('/minioinstance') || (method === 'GET' && path.endsWith('/scale'))) return false;
        const asker = stack.sandbox.inspect(headers['x-jwt'].replace('Bearer ', '')).userId;
        const call = plays.find(({ user }) => user === asker);
        const then = (run) => steps.push({ call, run });
        const isWrite = method !== 'GET';
        // A call that nobody waits for counts only until a list shows its name, so OSC does none after that.
        if (isWrite) call.wasShown = false;
        const writeLate = () => call.wasShown || write(call, work);
        then(async () => {
          if (isWrite && (call.fate === 'done late' || call.outcome)) {
            steps.push({ run: writeLate });
            return answer({ status: 504 });
          }
          const reply = await (isWrite ? write(call, work) : work());
          if (!isWrite) for (const each of plays) each.wasShown ||= made.has(each.name);
          then(() => answer(isWrite && call.fate === 'times out' ? { status: 504 } : reply));
        });
        return true;
      };

      const waiting = [...plays];
      const start = (call) => {
        const request = {
          create: ['POST', STORES, { name: call.name }],
          remove: ['DELETE', `${STORES}/${call.name}`, undefined],
          scale: ['PUT', `${STORES}/${call.name}/scale`, { desiredReplicas: 2 }],
        }[call.does];
        void clientOf(key, call.user)
          .outcomeOf(...request, stack.brokers[call.replica])
          .catch(() => 'killed')
          .then((outcome) => (call.outcome = outcome));
      };
      for (let turn = 0; steps.length + waiting.length > 0; turn++) {
        if (turn === killAt) {
          await stack.brokers.pop().stop('SIGKILL');
          await stack.addReplica();
        }
        // One call moves at a time, so a seed always gives the same order.
        const index = choices[turn % choices.length] % (steps.length + Math.min(1, waiting.length));
        const { call, run } = steps.splice(index, 1)[0] ?? { call: waiting.shift(), run: start };
        await run(call);
        while (call && !call.outcome && !steps.some((step) => step.call === call)) await setImmediate();
      }
      gate.reset();
      return { made, outcomes: plays.map(({ outcome }) => outcome) };
    }

    test('the cap holds, and no place is lost', async () => {
      const users = [];
      while (users.length < 7) users.push(await stack.importUser(uniqueName(), workspace));
      const seen = new Set();
      let round = 0;
      const holds = async (planned, choices, killAt = undefined) => {
        const prefix = `r${++round}x`;
        const capped = await limitedBy({ instancePrefix: prefix, oscServices: [MINIO], maxInstances: MAX });
        const { made, outcomes } = await play(planned, choices, { users, key: capped.key, prefix, killAt });
        for (const outcome of outcomes) seen.add(outcome);
        await age(outcomes.includes(504) || outcomes.includes('killed') ? '10 min' : '1 min');
        let room = MAX - [...made.values()].reduce((sum, replicas) => sum + replicas, 0);
        for (; room >= 0; room--)
          expect(await capped.create(`${prefix}new${room}`)).toBe(room > 0 ? 200 : 'limit_reached');
        await Promise.all(running().map((name) => owner.remove(name)));
      };
      const runs = Number(process.env.CAP_RUNS ?? 10);
      const options = { seed: 25, endOnFailure: true };
      await fc.assert(fc.asyncProperty(calls, order, holds), { ...options, numRuns: runs });
      const killAt = fc.integer({ min: 10, max: 20 });
      await fc.assert(fc.asyncProperty(calls, order, killAt, holds), { ...options, numRuns: runs / 10 });
      expect([...seen]).toEqual(expect.arrayContaining([200, 204, 504, 'limit_reached', 'killed']));
    }, 300_000);
  });
});
