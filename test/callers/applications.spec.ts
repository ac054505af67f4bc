import fc from 'fast-check';
import { AUDIENCE, callersFile, startJwtIssuer } from '../support/jwt-issuer.js';
import { APP, SERVICE_SCOPES, uniqueName, userPath, useStack } from '../support/stack.js';
import { ticketIn, Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const ORIGINS = { default: APP, studio: 'https://studio.example', stud: 'https://stud.example' };
const NAMES = Object.keys(ORIGINS);
const NONCE = 'n'.repeat(20);
const stack = useStack();
const keys = {};
const as = (app) => stack.api(keys[app]);
const createApp = (fields) => stack.admin().post('/v1/apps').send(fields);

beforeAll(async () => {
  for (const app of NAMES) {
    if (app !== 'default')
      await createApp({ name: app, displayName: `The <${app}>`, returnOrigins: [ORIGINS[app]] }).expect(201);
    const fields = {
      name: 'backend',
      scopes: [...SERVICE_SCOPES, 'proxy'],
      app: app === 'default' ? undefined : app,
    };
    keys[app] = (await stack.createKey(fields)).key;
  }
});

async function connect(app, userId, workspace = `${app}-ws`) {
  const grant = stack.sandbox.issueGrant({ userId: uniqueName(), workspace });
  return (await as(app).put(userPath(userId, '/connections/osc')).send(grant).expect(200)).body;
}

const signIn = (app, user, visitor = new Visitor()) =>
  visitor.complete(
    `${stack.url}/auth/signin?${new URLSearchParams({ return_to: `${ORIGINS[app]}/in`, nonce: NONCE })}`,
    { user },
  );

describe('managing them', () => {
  test('one is created, changed, listed and deleted, and its name is never used again', async () => {
    const fields = { name: 'shop', displayName: 'Shop', accountUrl: 'https://shop.example/account' };
    await createApp({
      ...fields,
      returnOrigins: ['HTTPS://Shop.example:443/', 'https://shop.example'],
    }).expect(201);
    const changed = await stack.admin().patch('/v1/apps/shop').send({ accountUrl: null }).expect(200);
    expect(changed.body).toMatchObject({
      ...fields,
      accountUrl: null,
      returnOrigins: ['https://shop.example'],
    });
    expect((await stack.admin().get('/v1/apps')).body.items).toContainEqual(changed.body);

    const key = await stack.createKey({ name: 'n', scopes: SERVICE_SCOPES, app: 'shop' });
    keys.shop = key.key;
    await connect('shop', '1');
    const hook = await stack
      .admin()
      .post('/v1/webhooks')
      .send({ url: stack.sandbox.url, app: 'shop' })
      .expect(201);
    expect((await stack.admin().delete('/v1/apps/shop').expect(409)).body.detail).toContain(
      'connections, API keys, webhooks',
    );
    await stack.admin().delete(`/v1/webhooks/${hook.body.id}`).expect(204);
    await as('shop').delete(userPath('1')).expect(204);
    await stack.admin().delete(`/v1/api-keys/${key.id}`).expect(204);

    const visitor = new Visitor();
    const callback = await visitor.consent(`${stack.url}/auth/signin?return_to=https://shop.example/`, {
      user: 'late',
    });
    await stack.admin().delete('/v1/apps/shop').expect(204);
    expect((await visitor.visit(callback)).location).toBe('https://shop.example/?error=disconnected');
    await stack.admin().get('/v1/apps/shop').expect(404);
    expect((await createApp({ name: 'shop' }).expect(400)).body.detail).toContain('shop is taken');
    await createApp({ name: 'shop2', returnOrigins: ['https://shop.example'] }).expect(201);
  });

  test.each([
    ...['Shop', 'a.b', '-a', 'a_b', '', 'a'.repeat(64), 'default'].map((name) => [{ name }, 'name ']),
    ...[
      'x.example',
      'https://x.example/path',
      'https://*.example',
      'ftp://x.example',
      'https://x.example/?',
      APP,
      ORIGINS.studio,
    ].map((origin) => [{ returnOrigins: ['https://fine.example', origin] }, origin]),
    [{ accountUrl: 'javascript:alert(1)' }, 'accountUrl'],
    [{ displayName: '  ' }, 'displayName'],
  ])('%j is refused by name, and nothing is stored', async (fields, named) => {
    expect((await createApp({ name: 'wrong', ...fields }).expect(400)).body.detail).toContain(named);
    await stack.admin().get('/v1/apps/wrong').expect(404);
  });

  test('of two that want one origin at once, one gets it', async () => {
    const replies = await Promise.all(
      ['one', 'two'].map((name) => createApp({ name, returnOrigins: ['https://same.example'] })),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 400]);
  });

  test('an unknown application is refused in a key, a webhook and every filter', async () => {
    const replies = await Promise.all([
      stack
        .admin()
        .post('/v1/api-keys')
        .send({ name: 'n', scopes: ['proxy'], app: 'nope' }),
      stack.admin().post('/v1/webhooks').send({ url: stack.sandbox.url, app: 'nope' }),
      ...['api-keys', 'callers', 'webhooks', 'audit-events'].map((list) =>
        stack.admin().get(`/v1/${list}?app=nope`),
      ),
    ]);
    for (const { body } of replies)
      expect(body).toMatchObject({ status: 400, detail: expect.stringContaining('app nope') });
  });

  test('the limit is stated and held, and the last one is served like the first', async () => {
    await stack.sql(
      `INSERT INTO apps (name) SELECT 'many' || n FROM generate_series(1, 1999 - (SELECT count(*) FROM apps WHERE deleted_at IS NULL)) n`,
    );
    await stack.sql(
      `INSERT INTO app_origins SELECT 'https://' || name || '.example', name FROM apps WHERE name LIKE 'many%'`,
    );
    await createApp({ name: 'many-last', returnOrigins: ['https://last.example'] }).expect(201);
    const first = (await stack.admin().get('/v1/apps?limit=1000')).body;
    const second = (await stack.admin().get(`/v1/apps?limit=1000&cursor=${first.nextCursor}`)).body;
    expect(new Set([...first.items, ...second.items].map(({ name }) => name)).size).toBe(2000);
    const user = uniqueName();
    await new Visitor().complete(`${stack.url}/auth/signin?return_to=https://last.example/`, { user });
    for (const [app, status] of Object.entries({ 'many-last': 200, many1: 404 })) {
      const { key } = await stack.createKey({ name: 'many', scopes: ['tokens:read'], app });
      await stack
        .api(key)
        .get(userPath(`osc:${user}`, '/token'))
        .expect(status);
    }
    expect((await createApp({ name: 'many-more' }).expect(400)).body.detail).toContain('2000');
    await stack.sql(`DELETE FROM app_origins WHERE app LIKE 'many%'`);
    await stack.sql(`DELETE FROM apps WHERE name ~ '^many\\d\\d'`);
  });
});

describe('isolation', () => {
  test('no id or cursor that a caller can write crosses over', async () => {
    const pieces = fc.constantFrom('\x1f', 'stud', 'studio', 'io', '42', ':', '/', ' ', '%1F', '\u241f', 'é');
    const ids = fc.array(pieces, { minLength: 1, maxLength: 4 }).map((parts) => parts.join(''));
    const lookAlikes = (id) => [id, ...NAMES.map((app) => `\x1f${app}\x1f${id}`)];
    const connected = new Set();
    const crossesNowhere = async (owner, asker, id) => {
      if (!id.includes('\x1f')) {
        expect((await connect(owner, id)).userId).toBe(id);
        connected.add(`${owner} ${id}`);
      }
      for (const asked of lookAlikes(id)) {
        const { body } = await as(asker).get(userPath(asked, '/token'));
        const expected = asked.includes('\x1f')
          ? { code: 'invalid_request' }
          : connected.has(`${asker} ${asked}`)
            ? { userId: asked, workspace: `${asker}-ws` }
            : { code: 'not_connected' };
        expect(body).toMatchObject(expected);
        const cursor = Buffer.from(`${asked}\n\n`).toString('base64url');
        const { items } = (await as(asker).get('/v1/connections').query({ cursor }).expect(200)).body;
        expect(
          items.filter(
            ({ userId, workspace }) => workspace !== `${asker}-ws` || !connected.has(`${asker} ${userId}`),
          ),
        ).toEqual([]);
      }
    };
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(...NAMES), fc.constantFrom(...NAMES), ids, crossesNowhere),
      { seed: 22, numRuns: 25 },
    );
    expect(connected.size).toBeGreaterThan(10);
  });

  test('a cursor holds the id as its application knows it, and leads on from there', async () => {
    for (const workspace of ['one', 'two']) await connect('studio', 'paged', workspace);
    const page = async (cursor) =>
      (await as('studio').get(userPath('paged', '/connections')).query({ limit: 1, cursor })).body;
    const { nextCursor } = await page();
    expect(Buffer.from(nextCursor, 'base64url').toString()).toBe('paged\nosc\none');
    expect(await page(nextCursor)).toMatchObject({ items: [{ workspace: 'two' }], nextCursor: null });
  });

  test('no ticket crosses over, and trying one does not spend it', async () => {
    const ticketOf = {
      link: async (app, userId) => {
        const { url } = (
          await as(app).post('/v1/connect-links').send({ userId, returnTo: ORIGINS[app] }).expect(201)
        ).body;
        return { userId, ticket: ticketIn((await new Visitor().complete(url)).location) };
      },
      signIn: async (app, user) => ({ nonce: NONCE, ticket: ticketIn((await signIn(app, user)).location) }),
    };
    const onlyItsOwn = async (owner, kind) => {
      const user = uniqueName();
      const redemption = await ticketOf[kind](owner, user);
      for (const other of NAMES.filter((app) => app !== owner))
        expect((await as(other).post('/v1/tickets/redeem').send(redemption)).body.code).toBe(
          'invalid_ticket',
        );
      const { userId } = (await as(owner).post('/v1/tickets/redeem').send(redemption).expect(200)).body;
      expect(userId).toBe(kind === 'link' ? user : `osc:${user}`);
      for (const app of NAMES)
        await as(app)
          .get(userPath(userId, '/token'))
          .expect(app === owner ? 200 : 404);
    };
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(...NAMES), fc.constantFrom('link', 'signIn'), onlyItsOwn),
      { seed: 22, numRuns: 10 },
    );
  });

  test("a link returns only to its own application's origins", async () => {
    for (const app of NAMES)
      for (const other of NAMES)
        for (const path of ['/v1/connect-links', '/v1/sign-out-links'])
          await as(app)
            .post(path)
            .send({ userId: 'u', returnTo: ORIGINS[other] })
            .expect(app === other ? 201 : 400);
  });

  test("an osc: id holds only that OSC user's grant in any application", async () => {
    const grant = stack.sandbox.issueGrant({ userId: 'mallory', workspace: 'w' });
    await as('studio').put(userPath('osc:victim', '/connections/osc')).send(grant).expect(400);
  });

  test("a user key and a JWT have their application's users, and its proxied calls go there", async () => {
    await Promise.all(NAMES.map((app) => connect(app, 'job')));
    const issuer = await startJwtIssuer(stack);
    const entry = { issuer: issuer.url, audience: AUDIENCE, userClaim: 'sub', scopes: ['tokens:read'] };
    const replica = await stack.addReplica({
      CALLERS_FILE: callersFile(stack, { api: { ...entry, app: 'studio' } }),
    });
    const { key } = (
      await as('studio')
        .post(userPath('job', '/keys'))
        .send({ scopes: ['tokens:read', 'proxy'] })
        .expect(201)
    ).body;
    for (const credential of [key, await issuer.sign({ sub: 'job' })])
      expect((await stack.api(credential, replica).get(userPath('job', '/token'))).body).toMatchObject({
        userId: 'job',
        workspace: 'studio-ws',
      });
    await as('studio').delete(userPath('job', '/connections/osc')).expect(204);
    await stack.api(key).get(userPath('job', '/proxy/osc/money.svc.prod.osaas.io/mytokencount')).expect(404);
    await as('stud').get(userPath('job', '/proxy/osc/money.svc.prod.osaas.io/mytokencount')).expect(200);
    await as('studio')
      .post(userPath('job', '/keys'))
      .send({ scopes: ['proxy'], app: 'stud' })
      .expect(400);
    const [delivery] = await until(async () => {
      const events = await stack.events({ apiKey: 'api' });
      return events.length > 0 && events;
    });
    expect([delivery.app, delivery.userId, delivery.detail]).toEqual(['studio', 'job', { subject: 'job' }]);
    expect((await stack.admin(replica).delete('/v1/apps/studio').expect(409)).body.detail).toContain(
      'CALLERS_FILE',
    );
    await replica.discard();

    await expect(
      stack.addReplica({ CALLERS_FILE: callersFile(stack, { api: { ...entry, app: 'nope' } }) }),
    ).rejects.toThrow('names the application nope');
    await expect(stack.addReplica({ ALLOWED_RETURN_ORIGINS: ORIGINS.stud })).rejects.toThrow(
      'belongs to stud',
    );
  });

  test("a webhook hears only of its application's users, also from a replica that queues for all", async () => {
    const hooks = {};
    for (const app of [undefined, 'studio'])
      hooks[
        (
          await stack
            .admin()
            .post('/v1/webhooks')
            .send({ url: `${stack.sandbox.url}/nothing`, app })
        ).body.id
      ] = app ?? 'default';
    for (const app of NAMES) await connect(app, 'hooked');
    await stack.sql(
      `INSERT INTO webhook_deliveries (webhook_id, type, data) SELECT id, 'connection.suspended', $1 FROM webhooks`,
      [{ userId: '\x1fstudio\x1fhooked', workspace: 'earlier' }],
    );
    const queued = await stack.sql('SELECT webhook_id, data FROM webhook_deliveries ORDER BY position');
    expect(
      queued.map(({ webhook_id, data }) => `${hooks[webhook_id]} ${data.userId} ${data.workspace}`),
    ).toEqual(['default hooked default-ws', 'studio hooked studio-ws', 'studio hooked earlier']);
    expect((await stack.admin().get('/v1/webhooks?app=studio')).body.items).toMatchObject([
      { app: 'studio' },
    ]);
    for (const id of Object.keys(hooks)) await stack.admin().delete(`/v1/webhooks/${id}`).expect(204);
  });

  test('the audit log names the application, also after an erasure and for a revoked key', async () => {
    const { id, key } = await stack.createKey({ name: 'audited', scopes: SERVICE_SCOPES, app: 'stud' });
    await Promise.all(NAMES.map((app) => connect(app, 'gone')));
    await stack.api(key).get(userPath('gone', '/token')).expect(200);
    await until(
      async () => (await stack.events({ app: 'stud', userId: 'gone', type: 'token.delivered' })).length > 0,
    );
    await stack.api(key).delete(userPath('gone')).expect(204);
    await stack.admin().delete(`/v1/api-keys/${id}`).expect(204);
    await stack.api(key).get(userPath('other', '/token')).expect(401);
    await until(async () => (await stack.events({ apiKey: id, type: 'api_key.refused' })).length > 0);
    expect(
      (await stack.events({ apiKey: id, app: 'stud' }))
        .map(({ app, userId, type }) => `${app} ${userId} ${type}`)
        .sort(),
    ).toEqual([
      'stud null connection.deleted',
      'stud null token.delivered',
      'stud null user.erased',
      'stud other api_key.refused',
    ]);
    expect(await stack.events({ apiKey: id, app: 'default' })).toEqual([]);
    expect(await stack.events({ userId: 'gone' })).toMatchObject([{ app: null, workspace: 'default-ws' }]);
    expect(stack.broker.stdout).not.toContain('\\u001f');
  });
});

describe('in a browser', () => {
  const from = (visitor, app, path, method = 'GET') =>
    visitor.visit(`${stack.url}/auth/${path}`, {
      method,
      headers: { origin: ORIGINS[app], accept: 'application/json' },
    });

  test("an origin reads, signs out and disconnects only its own application's session", async () => {
    const [visitor, user] = [new Visitor(), uniqueName()];
    await signIn('studio', user, visitor);
    for (const other of ['default', 'stud']) {
      expect((await from(visitor, other, 'session')).status).toBe(401);
      expect((await from(visitor, other, 'disconnect', 'POST')).status).toBe(401);
      await from(visitor, other, 'signout', 'POST');
    }
    await signIn('stud', user, visitor);
    const session = await from(visitor, 'studio', 'session');
    expect(session.headers.get('access-control-allow-origin')).toBe(ORIGINS.studio);
    expect(JSON.parse(session.text)).toMatchObject({
      userId: `osc:${user}`,
      connections: [{ userId: `osc:${user}` }],
    });

    visitor.cookies.set('osc_session', visitor.cookies.get('osc_session_studio'));
    expect((await from(visitor, 'default', 'session')).status).toBe(401);
    const { url } = (
      await as('stud')
        .post('/v1/sign-out-links')
        .send({ userId: `osc:${user}` })
    ).body;
    await visitor.visit(url);
    expect((await from(visitor, 'stud', 'session')).status).toBe(401);
    expect((await from(visitor, 'studio', 'disconnect', 'POST')).status).toBe(204);
    await as('studio')
      .get(userPath(`osc:${user}`, '/token'))
      .expect(404);
    await as('stud')
      .get(userPath(`osc:${user}`, '/token'))
      .expect(200);
  });

  test('an unknown state offers no sign-in, which would give the default application a grant', async () => {
    const { text } = await new Visitor().visit(`${stack.url}/auth/callback?code=1&state=2`);
    expect(text).toContain('href="/">Try again');
  });

  test("the user's page groups grants by application, and signing in to see it gives none a grant", async () => {
    const [visitor, user] = [new Visitor(), uniqueName()];
    for (const app of ['studio', 'stud']) await signIn(app, user);
    const [, link] = /href="([^"]+)">Sign in with OSC/.exec((await visitor.visit(`${stack.url}/`)).text);
    await visitor.complete(stack.url + link, { user });
    const { text } = await visitor.visit(`${stack.url}/`);
    expect(text.match(/<h2>.*<\/h2>/g)).toEqual(['<h2>The &lt;stud&gt;</h2>', '<h2>The &lt;studio&gt;</h2>']);
    await as('default')
      .get(userPath(`osc:${user}`, '/token'))
      .expect(404);
    expect((await from(visitor, 'default', 'session')).status).toBe(401);

    const body = new URLSearchParams({ id: /name="id" value="([^"]+)"/.exec(text)[1] });
    const post = (origin) =>
      visitor.visit(`${stack.url}/auth/grants/disconnect`, { method: 'POST', body, headers: { origin } });
    expect([
      (await post(APP)).status,
      (await post(ORIGINS.studio)).status,
      (await post(stack.url)).status,
    ]).toEqual([403, 403, 303]);
    await as('stud')
      .get(userPath(`osc:${user}`, '/token'))
      .expect(404);
  });
});

test('the command line manages applications, and shows and filters by them', async () => {
  const json = async (...args) => JSON.parse((await stack.cli([...args, '--json'])).stdout);
  await json('apps', 'create', 'cli', '--display-name', 'Cli', '--return-origins', 'https://cli.example');
  expect(await json('apps', 'update', 'cli', '--display-name', '')).toMatchObject({
    displayName: null,
    returnOrigins: ['https://cli.example'],
  });
  keys.cli = (await json('api-keys', 'create', 'k', '--scopes', 'connections:write', '--app', 'cli')).key;
  await Promise.all(['cli', 'default'].map((app) => connect(app, 'typed')));
  expect((await json('connections', 'list', '--search', 'typ')).items).toMatchObject([
    { userId: 'typed', app: 'cli' },
    { userId: 'typed', app: null },
  ]);
  expect((await stack.cli(['connections', 'list', '--app', 'cli'])).stdout).toMatch(
    /APPLICATION\ntyped .* cli\n$/,
  );
  expect(await json('user', 'typed', '--app', 'cli')).toMatchObject({
    userId: 'typed',
    app: 'cli',
    connections: [{ workspace: 'cli-ws' }],
  });
  expect(await stack.cli(['token', 'typed', '--app', 'nope'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--app nope'),
  });
});
