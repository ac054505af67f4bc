// Walks the routes that the broker has really registered. A new one fails here until CALLS says how to call it.
import supertest from 'supertest';
import { SCOPES } from '../../apps/broker/src/callers/permissions/schema.js';
import { PROXY_METHODS } from '../../apps/broker/src/callers/proxy-rules.js';
import { USER_KEY_SCOPES } from '../../apps/broker/src/callers/user-keys/user-keys.dto.js';
import { TABLES } from '../../apps/broker/src/operations/tables.js';
import { Corp } from '../support/corp.js';
import { AUDIENCE, callersFile, startJwtIssuer } from '../support/jwt-issuer.js';
import { reservePort } from '../support/ports.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { openCall } from '../support/upstream.js';
import { Visitor } from '../support/visitor.js';

const SERVICE = 'eyevinn-test-adserver';
const NO_ID = '00000000-0000-4000-8000-000000000000';
const PROXY = '/v1/users/:userId/proxy/:provider/:host/:path';
const corp = new Corp();
let issuer;
const stack = useStack({
  env: async (stack) => {
    issuer = await startJwtIssuer(stack);
    return {
      ...(await corp.settings(stack)),
      CALLERS_FILE: callersFile(stack, everyEntry()),
      INTERNAL_PORT: String(await reservePort()),
      FORWARD_PROXY_PORT: String(await reservePort()),
      LOG_LEVEL: 'trace',
    };
  },
});

async function ticket() {
  const link = await stack.link({ userId: 'u', provider: 'corp' });
  return { body: { userId: 'u', ticket: await corp.ticketFrom(link, new Visitor()) } };
}

async function deviceFlow() {
  return { id: (await stack.api().post('/v1/device-flows').send({ userId: 'u', provider: 'corp' })).body.id };
}

/** Of the service `n`, which every API key and no JWT here is. */
async function jobKey() {
  const minter = stack.api(await keyWith({ scopes: ['proxy'] }));
  return { id: (await minter.post(userPath('u', '/keys')).send({ scopes: ['proxy'] })).body.id };
}

async function approval() {
  await stack.importUser('u');
  const asker = stack.api(
    await keyWith({ name: 'asker', scopes: ['proxy'], needsApproval: ['billing.read'] }),
  );
  // Without the earlier ones, which would reach the limit.
  await stack.sql('DELETE FROM approvals');
  const { body } = await asker.get(userPath('u', '/proxy/osc/money.svc.prod.osaas.io/mytokencount'));
  return { id: body.approval.id, body: { decision: 'approve' } };
}

async function stop() {
  await stack
    .api(await keyWith({ scopes: ['access:manage'] }))
    .put(userPath('u', '/stops/reports'))
    .expect(204);
  return {};
}

/** For each route: its scope, the limits that must stop it, and a valid request. Written apart from the routes' own rules. */
const CALLS = {
  ...Object.fromEntries(
    PROXY_METHODS.filter((method) => method !== 'HEAD').map((method) => [
      `${method} ${PROXY}`,
      ['proxy', ['providers', 'proxyRules']],
    ]),
  ),
  'GET /v1/users/:userId/token': ['tokens:read', ['providers', 'oscServices']],
  'POST /v1/users/:userId/token/refresh': [
    'tokens:read',
    ['providers', 'oscServices'],
    { body: { rejectedTokenId: 'old' } },
  ],
  'GET /v1/providers/:provider/token': ['tokens:read', ['providers']],
  'POST /v1/providers/:provider/token/refresh': [
    'tokens:read',
    ['providers'],
    { body: { rejectedTokenId: 'old' } },
  ],
  'POST /v1/users/:userId/service-tokens': [
    'service-tokens:read',
    ['providers', 'oscServices'],
    { body: { serviceId: SERVICE } },
  ],
  'GET /v1/users/:userId/instances/:serviceId': ['service-tokens:read', ['providers', 'oscServices']],
  'GET /v1/connections': ['connections:read', ['providers'], { query: { provider: 'osc' } }],
  'GET /v1/users/:userId/connections': ['connections:read', ['providers'], { query: { provider: 'osc' } }],
  'POST /v1/connect-links': ['connections:link', ['providers'], { body: { userId: 'u' } }],
  'GET /v1/public-url': ['connections:link', ['providers']],
  'POST /v1/sign-out-links': ['connections:link', [], { body: { userId: 'u' } }],
  'POST /v1/tickets/redeem': ['connections:link', ['providers'], ticket],
  'POST /v1/device-flows': ['connections:link', ['providers'], { body: { userId: 'u', provider: 'corp' } }],
  'GET /v1/device-flows/:id': ['connections:link', ['providers'], deviceFlow],
  'DELETE /v1/users/:userId/connections/:provider': ['connections:link', ['providers']],
  'PUT /v1/users/:userId/connections/:provider': [
    'connections:write',
    ['providers'],
    { body: { refreshToken: 'r' } },
  ],
  'DELETE /v1/users/:userId': ['connections:write', ['providers']],
  'POST /v1/users/:userId/keys': [
    'proxy',
    ['providers', 'oscServices', 'proxyRules'],
    { body: { scopes: ['proxy'], providers: ['osc'], oscServices: [SERVICE], proxyRules: ['GET a/b'] } },
  ],
  'GET /v1/users/:userId/keys': ['any', []],
  'DELETE /v1/users/:userId/keys/:id': ['any', [], jobKey],
  'POST /v1/users/:userId/page-links': ['access:manage', ['providers']],
  'GET /v1/users/:userId/stops': ['access:manage', ['providers'], stop],
  'PUT /v1/users/:userId/stops/:service': ['access:manage', ['providers']],
  'DELETE /v1/users/:userId/stops/:service': ['access:manage', ['providers'], stop],
  'GET /v1/users/:userId/activity': ['any', ['providers'], { query: { provider: 'osc' } }],
  'GET /v1/activity': ['admin', []],
  'GET /v1/forward-proxy': ['proxy', []],
  'GET /v1/users/:userId/approvals': ['any', ['providers'], { query: { provider: 'osc' } }],
  'POST /v1/users/:userId/approvals/:id': ['access:manage', ['providers'], approval],
  'GET /v1/approvals': ['admin', []],
  'GET /v1/callers': ['admin', []],
  'GET /v1/apps': ['admin', []],
  'POST /v1/apps': ['admin', [], () => ({ body: { name: uniqueName() } })],
  'GET /v1/apps/:name': ['admin', []],
  'PATCH /v1/apps/:name': ['admin', []],
  'DELETE /v1/apps/:name': ['admin', []],
  'GET /v1/providers': ['any', []],
  'GET /metrics': ['metrics:read', []],
  'GET /v1/audit-events': ['admin', []],
  'GET /v1/api-keys': ['admin', []],
  'POST /v1/api-keys': ['admin', [], { body: { name: 'n', scopes: ['metrics:read'] } }],
  'DELETE /v1/api-keys/:id': ['admin', []],
  'GET /v1/webhooks': ['admin', []],
  'POST /v1/webhooks': ['admin', [], () => ({ body: { url: `${corp.url}/hook` } })],
  'DELETE /v1/webhooks/:id': ['admin', []],
  'POST /v1/webhooks/:id/test': ['admin', []],
  'GET /v1/webhooks/:id/deliveries': ['admin', []],
  'POST /v1/webhooks/:id/deliveries/:deliveryId/resend': ['admin', []],
  'POST /v1/webhooks/:id/resend': ['admin', []],
};

const refused = (code) => ({ body: { code } });
const NO_ITEMS = { body: { items: [] } };
const HARMLESS = { ok: true };
const NOT_FOR_APPS = 'no key of an application has this scope';

/** What another application's key gets for the default one's user `u`. A route for `admin` needs no row. */
const FROM_ANOTHER_APP = {
  ...Object.fromEntries(PROXY_METHODS.map((method) => [`${method} ${PROXY}`, refused('not_connected')])),
  'GET /v1/users/:userId/token': refused('not_connected'),
  'POST /v1/users/:userId/token/refresh': refused('not_connected'),
  'GET /v1/providers/:provider/token': { body: { userId: null } },
  'POST /v1/providers/:provider/token/refresh': { body: { userId: null } },
  'POST /v1/users/:userId/service-tokens': refused('not_connected'),
  'GET /v1/users/:userId/instances/:serviceId': refused('not_connected'),
  'GET /v1/connections': NO_ITEMS,
  'GET /v1/users/:userId/connections': NO_ITEMS,
  'POST /v1/connect-links': HARMLESS,
  'GET /v1/public-url': HARMLESS,
  'POST /v1/sign-out-links': HARMLESS,
  'POST /v1/tickets/redeem': refused('invalid_ticket'),
  'POST /v1/device-flows': HARMLESS,
  'GET /v1/device-flows/:id': refused('not_found'),
  'DELETE /v1/users/:userId/connections/:provider': HARMLESS,
  'PUT /v1/users/:userId/connections/:provider': { body: { userId: 'u' } },
  'DELETE /v1/users/:userId': HARMLESS,
  'POST /v1/users/:userId/keys': HARMLESS,
  'GET /v1/users/:userId/keys': NO_ITEMS,
  'DELETE /v1/users/:userId/keys/:id': refused('not_found'),
  'GET /v1/users/:userId/approvals': NO_ITEMS,
  'POST /v1/users/:userId/approvals/:id': refused('not_found'),
  'GET /v1/users/:userId/stops': NO_ITEMS,
  'POST /v1/users/:userId/page-links': HARMLESS,
  'PUT /v1/users/:userId/stops/:service': HARMLESS,
  'DELETE /v1/users/:userId/stops/:service': HARMLESS,
  'GET /v1/users/:userId/activity': {
    body: { items: expect.not.arrayContaining([expect.objectContaining({ status: 200 })]) },
  },
  'GET /v1/forward-proxy': HARMLESS,
  'GET /v1/providers': HARMLESS,
  'GET /metrics': NOT_FOR_APPS,
};

/** All that is stored under the id `u`, in whichever table, but for the audit log and what refreshes change. */
async function storedForU() {
  const tables = TABLES.filter(
    ({ name, erasure = {} }) => erasure.user_id && !/^(audit_events|activity)/.test(name),
  );
  const counts = tables.map(({ name }) => `(SELECT count(*) FROM ${name} WHERE user_id = 'u') AS ${name}`);
  return stack.sql(`SELECT ${counts}, (SELECT count(*) FROM user_keys WHERE user_hash = sha256('u')) AS keys,
    (SELECT count(*) FROM stops WHERE user_hash = sha256('u')) AS stops,
    ARRAY(SELECT id || ' ' || granted_at FROM connections WHERE user_id = 'u' ORDER BY id) AS grants`);
}

beforeAll(() => stack.admin().post('/v1/apps').send({ name: 'another' }).expect(201));

const routes = () =>
  stack.broker
    .logs()
    .filter(({ msg }) => msg === 'route')
    .flatMap((route) => [route.method].flat().map((method) => ({ ...route, method })));
const isUnrelayed = ({ route, method }) => route === PROXY && !PROXY_METHODS.includes(method);
const serviceRoutes = () =>
  routes().filter(
    (route) => route.access.audience === 'service' && route.method !== 'HEAD' && !isUnrelayed(route),
  );

const scopesFor = (scope) => [scope === 'any' ? 'metrics:read' : scope];

/** The powers that a route must refuse. */
function lacking(scope, limits) {
  const granting = scope === 'connections:link' ? [scope, 'connections:write'] : [scope];
  const limited = limits.map((limit) => ({
    scopes: scopesFor(scope),
    [limit]: [limit === 'proxyRules' ? '* another/**' : 'another'],
  }));
  return scope === 'any'
    ? limited
    : [...limited, { scopes: SCOPES.filter((other) => !granting.includes(other)) }];
}

const withoutAdmin = (fields) => ({ ...fields, scopes: fields.scopes.filter((scope) => scope !== 'admin') });

/** An entry for each set of powers that is tried, unbound and bound. A token picks its own by the claim `entry`. */
function everyEntry() {
  const tried = Object.values(CALLS).flatMap(([scope, limits]) => [
    { scopes: scopesFor(scope) },
    ...lacking(scope, limits),
  ]);
  const entries = tried
    .map(withoutAdmin)
    .filter(({ scopes }) => scopes.length > 0)
    .flatMap((fields) =>
      [undefined, 'sub'].map((userClaim) => ({
        ...{ ...fields, issuer: issuer.url, audience: AUDIENCE, userClaim },
        scopes: fields.scopes.filter((scope) => !userClaim || scope !== 'mcp'),
        claims: { entry: JSON.stringify([fields, userClaim]) },
      })),
    );
  return Object.fromEntries(entries.map((entry, index) => [`e${index}`, entry]));
}

const keys = new Map();
async function keyWith(fields) {
  const name = JSON.stringify(fields);
  if (!keys.has(name)) keys.set(name, (await stack.createKey({ name: 'n', ...fields })).key);
  return keys.get(name);
}

async function jwtWith(asked, sub = undefined) {
  const fields = withoutAdmin(asked);
  return fields.scopes.length > 0 && issuer.sign({ sub, entry: JSON.stringify([fields, sub && 'sub']) });
}

async function userKeyWith(fields, userId) {
  const scopes = fields.scopes.filter((scope) => USER_KEY_SCOPES.includes(scope) && scope !== 'mcp');
  if (scopes.length === 0) return false;
  const minter = stack.api(await keyWith({ scopes: USER_KEY_SCOPES }));
  return (
    await minter
      .post(userPath(userId, '/keys'))
      .send({ ...fields, scopes })
      .expect(201)
  ).body.key;
}

/** Each makes a credential with as much of `fields` as its kind can have, or false if that is nothing. */
const BOUND = { 'user key': userKeyWith, 'JWT with userClaim': jwtWith };
const UNBOUND = { 'API key': keyWith, JWT: (fields) => jwtWith(fields) };

describe.each(Object.entries(CALLS))('%s', (name, [scope, limits, example = {}]) => {
  const [method, pattern] = name.split(' ');
  const scopes = scopesFor(scope);
  const ofOneUser = pattern.startsWith('/v1/users/:userId') && !pattern.includes('/keys');
  const kinds = Object.entries({ ...UNBOUND, ...(ofOneUser && BOUND) });
  const verbs = method === 'GET' ? ['GET', 'HEAD'] : [method];

  const validInput = () => (typeof example === 'function' ? example() : example);

  async function call(
    key,
    { query = {}, body = undefined, verb = method, headers = {}, valid = undefined } = {},
  ) {
    valid ??= await validInput();
    const values = {
      host: new URL(corp.url).host,
      path: 'api',
      name: 'no-such-app',
      userId: 'u',
      provider: 'corp',
      serviceId: SERVICE,
      service: 'reports',
      deliveryId: NO_ID,
      id: valid.id ?? NO_ID,
    };
    const path = pattern.replace(/:(\w+)/g, (_, parameter) => values[parameter]);
    const server = supertest(stack.broker.internalUrl);
    const request = server[verb.toLowerCase()](path)
      .query({ ...valid.query, ...query })
      .set(headers);
    if (key) request.auth(key, { type: 'bearer' });
    return (body ?? valid.body) ? request.send({ ...valid.body, ...body }) : request;
  }

  test('lets in each kind of caller with its scope alone, also with an empty object for a body', async () => {
    for (const [kind, make] of kinds) {
      for (const body of kind === 'API key' ? [undefined, {}] : [undefined]) {
        const credential = await make({ scopes }, 'u');
        if (!credential) continue;
        await (pattern === PROXY ? corp : stack).importUser('u');
        const reply = await call(credential, { body });
        const othersKey = pattern.endsWith('/keys/:id') && kind === 'JWT';
        const expected =
          (/:(id|name)/.test(pattern) && scope === 'admin') || othersKey ? 'not_found' : 'done';
        expect([kind, reply.status < 300 ? 'done' : reply.body.code]).toEqual([kind, expected]);
      }
    }
  });

  test('refuses no key, and each kind of caller with every other scope or with limits that leave it out', async () => {
    for (const verb of verbs) {
      expect(await call(undefined, { verb })).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': 'Bearer' },
      });
      for (const [kind, make] of kinds)
        for (const fields of lacking(scope, limits)) {
          const credential = await make(fields, 'u');
          if (credential)
            expect([kind, fields, (await call(credential, { verb })).status]).toEqual([kind, fields, 403]);
        }
    }
  });

  test(`refuses a caller that is bound to ${ofOneUser ? 'another user or workspace' : 'any user'}`, async () => {
    for (const [kind, make] of Object.entries(BOUND))
      for (const userId of ofOneUser ? ['other', 'U', 'u '] : ['u']) {
        const credential = (await make({ scopes }, userId)) || (await make({ scopes: ['proxy'] }, userId));
        for (const verb of verbs)
          expect([kind, (await call(credential, { verb })).status]).toEqual([kind, 403]);
      }
    const confined = ofOneUser && (await userKeyWith({ scopes, workspace: 'mine' }, 'u'));
    if (!confined) return;
    const part = pattern === PROXY ? 'headers' : method === 'GET' ? 'query' : 'body';
    const reply = await call(confined, {
      [part]: { [part === 'headers' ? 'broker-workspace' : 'workspace']: 'u-dev' },
    });
    await (pattern === PROXY ? corp : stack).importUser('u');
    const { body: byDefault } = await call(confined);
    expect([reply.status, byDefault.items ?? byDefault.code]).toEqual([
      403,
      pattern.endsWith('/connections') ? [] : 'not_connected',
    ]);
  });

  test("gives another application's key nothing of this one's, and lets it change nothing", async () => {
    const expected = scope === 'admin' ? NOT_FOR_APPS : FROM_ANOTHER_APP[name];
    expect(expected).toBeDefined();
    const fields = { app: 'another', scopes: scope === 'any' ? ['proxy'] : scopes };
    if (expected === NOT_FOR_APPS) {
      const { body } = await stack
        .admin()
        .post('/v1/api-keys')
        .send({ name: 'n', ...fields })
        .expect(400);
      return expect(body.detail).toContain(`app cannot be combined with the scope ${scope}`);
    }
    await stack
      .api(await keyWith({ app: 'another', scopes: ['connections:write'] }))
      .delete(userPath('u'))
      .expect(204);
    await Promise.all([stack.importUser('u'), corp.importUser('u')]);
    const valid = await validInput();
    const before = await storedForU();
    expect(await call(await keyWith(fields), { valid })).toMatchObject(expected);
    expect(await storedForU()).toEqual(before);
  });

  // The proxy's query and body are upstream's.
  if (pattern === PROXY) return;
  test('refuses a parameter or a field that it does not declare', async () => {
    for (const input of [{ query: { undeclared: 'x' } }, { body: { undeclared: 'x' } }]) {
      const { body } = await call(await keyWith({ scopes }), input);
      expect(body).toMatchObject({ status: 400, detail: 'undeclared is not a known field.' });
    }
  });
});

test('every route declares who may call it, and every one for services is walked above', () => {
  expect(routes().filter(({ access }) => access === null)).toEqual([]);
  const others = routes().filter(({ access }) => access.audience !== 'service');
  expect(others.filter(({ route }) => /^\/(v1|metrics)/.test(route))).toEqual([]);
  expect(
    serviceRoutes()
      .map(({ method, route }) => `${method} ${route}`)
      .sort(),
  ).toEqual(Object.keys(CALLS).sort());
});

test('the proxy, which Nest registers for every method, refuses those that are not walked above', async () => {
  const methods = routes()
    .filter(isUnrelayed)
    .map(({ method }) => method);
  const headers = { authorization: `Bearer ${await keyWith({ scopes: ['proxy'] })}` };
  expect(methods).toContain('TRACE');
  for (const method of methods) {
    const path = `/v1/users/u/proxy/corp/${new URL(corp.url).host}/api`;
    const { request, reply } = openCall(stack.broker.internalUrl, path, { method, headers });
    request.end();
    expect([method, (await reply).headers['broker-error']]).toEqual([method, 'invalid_request']);
  }
});

test('no internal route answers on the public port', async () => {
  const internal = routes().filter(({ route }) => /^\/(v1|metrics|docs|openapi|console)/.test(route));
  for (const { method, route } of [...internal, { method: 'GET', route: '/%761/users/x/token' }]) {
    const request = supertest(stack.broker.url)[method.toLowerCase()](route.replace(/:\w+|\*/g, 'x'));
    const { status, body } = await request.auth(stack.key, { type: 'bearer' });
    expect([route, status, body.code ?? 'not_found']).toEqual([route, 404, 'not_found']);
  }
});

test('every route for services is in the OpenAPI document', async () => {
  const { body } = await supertest(stack.broker.internalUrl).get('/openapi.json').expect(200);
  for (const { route, method } of serviceRoutes())
    expect(body.paths[route.replace(/:(\w+)/g, '{$1}')]?.[method.toLowerCase()]?.summary).toBeTruthy();
});

test("the proxy's header for a workspace is refused elsewhere, where it would be ignored", async () => {
  const { body } = await stack
    .api()
    .get(userPath('u', '/token'))
    .set('Broker-Workspace', 'other')
    .expect(400);
  expect(body.detail).toContain('Broker-Workspace');
});

test('a provider in the query of a route that takes it elsewhere is refused, and nothing is done', async () => {
  await stack.importUser('v');
  await stack
    .api()
    .post('/v1/users/v/token/refresh?provider=corp')
    .send({ rejectedTokenId: 'old' })
    .expect(400);
  await stack.api().delete('/v1/users/v?provider=corp').expect(400);
  await stack.api().delete('/v1/users/v').send({ provider: 'corp' }).expect(400);
  expect(await stack.rows('v')).toHaveLength(1);
});
