import { Webhook } from 'standardwebhooks';
import { Corp } from '../support/corp.js';
import { dump } from '../support/database.js';
import { localServer } from '../support/local-server.js';
import { Operator } from '../support/operator.js';
import { userPath, useStack } from '../support/stack.js';
import { ticketIn, Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const corp = new Corp();
const stack = useStack({
  env: async (stack) => ({ ...(await corp.settings(stack, { scopes: ['read'] })), LOG_LEVEL: 'trace' }),
});
let operator;
beforeAll(async () => {
  operator = await Operator.signIn(stack);
  await stack.admin().post('/v1/apps').send({ name: 'studio' }).expect(201);
});

const keysNamed = async (name) =>
  (await stack.admin().get('/v1/api-keys')).body.items.filter((key) => key.name === name);
const linesOf = ({ text }) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** Rows that only lists read. */
const storeConnections = (rows) =>
  stack.sql(
    `INSERT INTO connections (user_id, provider, workspace, token_id, access_token)
     SELECT row->>0, row->>1, row->>2, 't', '' FROM jsonb_array_elements($1) row`,
    [JSON.stringify(rows)],
  );

describe('a session', () => {
  test('is needed for every route, and its own token for every form', async () => {
    const { visitor } = await stack.signIn();
    for (const key of ['wrong', stack.key]) {
      const body = new URLSearchParams({ key });
      expect((await visitor.visit(`${stack.url}/console/login`, { method: 'POST', body })).status).toBe(401);
    }
    const routes = stack.broker
      .logs()
      .filter(({ msg, route }) => msg === 'route' && /^\/console(?!\/login)/.test(route));
    expect(routes.length).toBeGreaterThan(40);
    const { csrf } = await Operator.signIn(stack);
    for (const { method, route } of routes) {
      expect([route, (await visitor.visit(stack.url + route, { method })).location]).toEqual([
        route,
        '/console/login',
      ]);
      for (const fields of method === 'POST' ? [{ csrf }, { csrf: '' }] : [])
        expect([route, (await operator.post(route.replace('/console', ''), fields)).status]).toEqual([
          route,
          403,
        ]);
    }
  });

  test('ends at a sign-out, and after eight hours', async () => {
    const leaving = await Operator.signIn(stack);
    expect(leaving.visitor.seen[0]).toContain('Path=/console; HttpOnly; SameSite=Strict');
    const cookies = new Map(leaving.visitor.cookies);
    await leaving.post('/logout');
    leaving.visitor.cookies = cookies;
    expect((await leaving.get('')).location).toBe('/console/login');

    await stack.sql(`UPDATE console_sessions SET expires_at = expires_at - interval '8 hours'`);
    expect((await operator.get('')).location).toBe('/console/login');
    operator = await Operator.signIn(stack);
  });

  test('shows a notice once, and none that it did not write', async () => {
    await operator.post('/apps/delete', { name: 'gone' });
    const [, signature] = operator.visitor.cookies.get('broker_console_notice').split('.');
    expect([(await operator.get('/apps')).notice, (await operator.get('/apps')).notice]).toEqual([
      'Deleted gone.',
      '',
    ]);
    operator.visitor.cookies.set(
      'broker_console_notice',
      `${Buffer.from('Planted').toString('base64url')}.${signature}`,
    );
    expect((await operator.get('/apps')).notice).toBe('');
  });
});

describe('keys', () => {
  test('one form makes one key, and shows it each time for a minute; it is stored nowhere', async () => {
    const form = {
      ...(await operator.get('/api-keys/new')).hidden,
      name: 'once',
      scopes: 'connections:read',
    };
    const send = () => operator.submit('/api-keys', form);
    const [key, ...repeats] = (await Promise.all([send(), send(), send()])).map(({ secret }) => secret);
    expect([repeats, await keysNamed('once')]).toMatchObject([[key, key], [{}]]);
    await stack.api(key).get('/v1/connections').expect(200);
    expect(JSON.stringify(await dump(stack.databaseUrl))).not.toContain(key.slice(4));

    await stack.sql(`UPDATE api_keys SET created_at = created_at - interval '61 s' WHERE name = 'once'`);
    expect(await send()).toMatchObject({
      secret: '',
      notice: expect.stringContaining('makes no second one'),
    });
    const fresh = { ...form, ...(await operator.get('/api-keys/new')).hidden };
    const { secret } = await operator.submit('/api-keys', fresh);
    await stack.api(secret).get('/v1/connections').expect(200);
    expect(secret).not.toBe(key);

    for (const { id } of await keysNamed('once'))
      await stack.admin().delete(`/v1/api-keys/${id}`).expect(204);
    expect([(await operator.submit('/api-keys', fresh)).secret, await keysNamed('once')]).toEqual(['', []]);
  });

  test.each([
    [{ scopes: '' }, 'Choose at least one scope.'],
    [{ name: '  ' }, 'The name must be'],
    [{ providers: 'osc, githbu' }, 'No provider is named githbu. This broker has osc, corp.'],
    [{ providers: ' , ' }, 'Providers must be a list of 1 to 100'],
    [{ app: 'nowhere' }, 'Application nowhere is not an application'],
    [{ expiresAt: '2001-01-01T00:00' }, 'The expiry must be in the future.'],
    [{ scopes: 'admin', oscServices: 'encore' }, 'Scopes must not hold admin'],
    [{ proxyRules: '\r\n</textarea><i>' }, 'Line 2 of the proxy rules'],
  ])('one with %j is refused, and the form shown again', async (fields, cause) => {
    const { status, notice, text } = await operator.post('/api-keys', {
      name: 'n',
      scopes: 'proxy',
      oscServices: '"><i>',
      ...fields,
    });
    expect([status, notice]).toEqual([400, expect.stringContaining(cause)]);
    expect(text).toContain(fields.oscServices ?? 'value="&quot;&gt;&lt;i&gt;"');
    expect(text).not.toContain('<i>');
  });

  test('the API refuses a blank name too', () =>
    stack
      .admin()
      .post('/v1/api-keys')
      .send({ name: ' ', scopes: ['proxy'] })
      .expect(400));

  test("a leaked key's page says what it could do and whom it touched, also once it is revoked", async () => {
    const [read, listed, erased] = await stack.importUsers(3);
    const scopes = ['tokens:read', 'connections:read', 'connections:write'];
    const { id, key } = await stack.createKey({ name: 'leaked', scopes, providers: ['osc'] });
    for (const path of [
      userPath(read, '/token'),
      userPath(erased, '/token'),
      userPath(listed, '/connections'),
      '/v1/connections',
    ])
      await stack.api(key).get(path).expect(200);
    await until(async () => (await stack.events({ apiKey: id })).length === 4);
    expect(
      (await stack.events({ apiKey: id, type: 'connections.listed' })).map(({ userId }) => userId),
    ).toEqual([null, listed]);
    await stack.api().delete(userPath(erased)).expect(204);

    const revoke = await operator.ask('/api-keys/revoke', { id });
    for (const { notice } of [await revoke(), await revoke()])
      expect(notice).toBe('Revoked this key of leaked.');
    await stack.api(key).get('/v1/connections').expect(401);
    expect((await operator.get('/api-keys')).words).toMatch(
      new RegExp(`Revoked keys.*leaked ${id} tokens:read.*Providers osc`),
    );
    const { words } = await operator.get('/api-key', { id });
    for (const part of [
      'Status Revoked',
      'only your osc account',
      `${read} Was given a token`,
      `${listed} Listed their`,
      'An erased user Was given',
    ])
      expect(words).toContain(part);
    expect((await operator.get('/api-key', { id, until: '2001-01-01T00:00' })).words).not.toContain(read);
  });

  test('the export of its users goes past what the page reads, and has each once', async () => {
    const { id } = await stack.createKey({ name: 'busy', scopes: ['proxy'] });
    await stack.sql(
      `INSERT INTO audit_events (at, type, user_id, api_key_id, api_key_name)
       SELECT now() - n * interval '1 s', 'call.failed', CASE WHEN n = 1500 THEN 'early' ELSE 'often' END, $1, 'busy'
       FROM generate_series(1, 1600) n`,
      [id],
    );
    expect((await operator.get('/api-key', { id })).words).toContain('These are only the latest.');
    const users = linesOf(await operator.get('/api-key/users/export', { id, format: 'jsonl' }));
    expect(users.map(({ userId }) => userId)).toEqual(['often', 'early']);
  });

  test('revoked keys are paged, the latest first', async () => {
    await stack.sql(`INSERT INTO revoked_keys (key_hash, id, name, app, revoked_at)
      SELECT n, gen_random_uuid(), 'old-' || n || '-key', 'studio', now() - n / 2 * interval '1 h' FROM generate_series(1, 25) n`);
    const first = await operator.get('/api-keys', { app: 'studio' });
    const names = (first.words + (await operator.get('/api-keys', first.next)).words).match(/old-\d+-key/g);
    expect([names[0], names.length, new Set(names).size]).toEqual(['old-1-key', 25, 25]);
  });
});

describe('the audit log', () => {
  beforeAll(() =>
    stack.sql(`INSERT INTO audit_events (at, type, user_id, api_key_name)
      SELECT now() - interval '1 day' + n * interval '1 s', 'call.failed', 'u' || n, 'exported' FROM generate_series(0, 2599) n`),
  );

  test('is exported whole, for a period that takes in its start and leaves out its end', async () => {
    const timeOf = async (userId) => (await stack.events({ userId }))[0].at;
    const [since, end] = [await timeOf('u100'), await timeOf('u2500')];
    const page = await operator.get('/audit/export', {
      apiKey: 'exported',
      since: since.slice(0, -1),
      until: end.slice(0, -1),
      format: 'jsonl',
    });
    expect(linesOf(page).map(({ userId }) => userId)).toEqual(
      Array.from({ length: 2400 }, (_, n) => `u${2499 - n}`),
    );
    expect(Object.fromEntries(page.headers)).toMatchObject({
      'transfer-encoding': 'chunked',
      'content-disposition': 'attachment; filename="audit.jsonl"',
    });
    expect(await stack.events({ apiKey: 'exported', until: since, limit: 1 })).toMatchObject([
      { userId: 'u99' },
    ]);
  });

  test('`until` holds for tokens too', async () => {
    const userId = await stack.importUser();
    await stack.token(userId).expect(200);
    const type = 'token.delivered';
    const { at } = await until(async () => (await stack.events({ userId, type }))[0]);
    const before = async (ms) =>
      (await stack.events({ userId, type, until: new Date(Date.parse(at) + ms).toISOString() })).length;
    expect([await before(0), await before(1)]).toEqual([0, 1]);
  });

  test('no cell of a CSV file is a formula, and JSON Lines keeps the text as it is', async () => {
    const cells = {
      '=1+1': `"'=1+1"`,
      '+1': `"'+1"`,
      '-1': `"'-1"`,
      '@SUM(A1)': `"'@SUM(A1)"`,
      ' \t=1': `"' \t'=1"`,
      '＝1': `"'＝1"`,
      'a;=1': `"a;'=1"`,
      'a\r\n=1': `"a\r'\n'=1"`,
      '",=1': `""",=1"`,
      'a-b@Åland': '"a-b@Åland"',
    };
    await stack.sql(
      `INSERT INTO audit_events (type, workspace, api_key_name) SELECT 'call.failed', unnest($1::text[]), 'odd'`,
      [Object.keys(cells)],
    );
    const { text } = await operator.get('/audit/export', { apiKey: 'odd', format: 'csv' });
    expect(text).toMatch(/^id,at,type,app,userId,provider,workspace,apiKeyId,apiKeyName,tokenId,detail\r\n/);
    for (const cell of Object.values(cells))
      expect(text).toContain(`"call.failed",,,,${cell},,"odd",,"{}"\r\n`);
    const lines = linesOf(await operator.get('/audit/export', { apiKey: 'odd', format: 'jsonl' }));
    expect(lines.map(({ workspace }) => workspace).reverse()).toEqual(Object.keys(cells));
  });

  test.each([
    [{ since: '2030-02-30T00:00' }, 'since must be an ISO 8601 time'],
    [{ since: '2030-01-02T00:00', until: '2030-01-01T00:00' }, 'The period ends before it begins'],
  ])('an export of %j gets a page, and no file', async (query, cause) => {
    expect(await operator.get('/audit/export', query)).toMatchObject({
      status: 400,
      notice: expect.stringContaining(cause),
    });
  });
});

test("activity shows a refusal's destination on the key's page and the user's, and is exported", async () => {
  await corp.importUser('=caller');
  const { host } = new URL(corp.url);
  const { id, key } = await stack.createKey({
    name: 'agent',
    scopes: ['proxy'],
    proxyRules: [`POST ${host}/notes`],
  });
  const call = (path) => stack.api(key).post(userPath('=caller', `/proxy/corp/${host}${path}`));
  await call('/notes').expect(200);
  await call('/payroll').expect(403);
  for (const [path, query] of [
    ['/api-key', { id }],
    ['/user', { userId: '=caller' }],
    ['/activity', { apiKey: 'agent' }],
  ])
    expect((await operator.get(path, query)).words).toMatch(
      new RegExp(`POST ${host}/payroll.*destination_refused.*POST ${host}/notes.*200`),
    );

  const { items } = (await stack.admin().get('/v1/activity').query({ apiKey: id })).body;
  expect(linesOf(await operator.get('/activity/export', { apiKey: id, format: 'jsonl' }))).toEqual(items);
  const { text } = await operator.get('/activity/export', { apiKey: id, changes: 'true', format: 'csv' });
  expect(text.split('\r\n')).toEqual([
    expect.stringMatching(/^id,at,app,userId,/),
    expect.stringMatching(/,"'=caller",.*"\/notes"/),
    '',
  ]);
});

test("a pending approval is listed with its link, and on its user's page alone", async () => {
  await corp.importUser('asked');
  const { host } = new URL(corp.url);
  const { key } = await stack.createKey({
    name: 'careful',
    scopes: ['proxy'],
    needsApproval: [`DELETE ${host}/**`],
  });
  const { approval } = (
    await stack
      .api(key)
      .delete(userPath('asked', `/proxy/corp/${host}/notes`))
      .expect(403)
  ).body;
  const shows = async (path, query = {}) => (await operator.get(path, query)).words.includes(approval.url);
  expect([await shows('/approvals'), await shows('/user', { userId: 'asked' })]).toEqual([true, true]);
  expect([await shows('/approvals', { app: 'studio' }), await shows('/user', { userId: 'other' })]).toEqual([
    false,
    false,
  ]);
});

describe('users', () => {
  beforeAll(() =>
    storeConnections([
      ['auth0|Maria.Öberg@Example.com', 'osc', 'Newsroom-Prod'],
      ['\x1fstudio\x1f100%_maria', 'osc', 'w'],
      ['100x-maria\\', 'retired', ''],
    ]),
  );

  test.each([
    [{ search: 'MARIA' }, ['100%_maria of studio', '100x-maria\\', 'auth0|Maria.Öberg@Example.com']],
    [{ search: ' a.öBERG@ex ' }, ['auth0|Maria.Öberg@Example.com']],
    [{ search: 'room-p' }, ['auth0|Maria.Öberg@Example.com']],
    [{ search: '0%_' }, ['100%_maria of studio']],
    [{ search: 'a\\' }, ['100x-maria\\']],
    [{ search: 'maria', app: 'studio' }, ['100%_maria of studio']],
    [{ search: 'studio' }, []],
  ])('%j finds %j', async (query, users) => {
    const { text } = await operator.get('/connections', query);
    expect(
      [...text.matchAll(/<th scope="row">(.*?)<\/th>/gs)].map(([, html]) =>
        html.replace(/<[^>]+>/g, '').trim(),
      ),
    ).toEqual(users);
  });

  test('the page of users finds them in every application', async () => {
    expect((await operator.get('/user', { userId: 'maria' })).words).toMatch(
      /Users that match.*100%_maria of studio.*auth0/,
    );
  });

  test('health and the doctor show the connections of a provider that was removed', async () => {
    const finding = 'The provider is not configured. Connections that are neither served nor refreshed: 1.';
    expect((await operator.get('')).words).toContain(`Connections to retired Check ${finding}`);
    expect((await operator.get('/connections', { provider: 'retired' })).words).toContain('Provider removed');
    expect((await stack.cli(['doctor'])).stdout).toContain(finding);
  });

  test('text is shown as text, and never a token', async () => {
    const userId = await stack.importUser('<i>"x"</i>', '<i>');
    await stack.token(userId);
    const query = { userId, provider: 'osc', workspace: '<i>', search: userId, service: '<i>' };
    for (const path of [
      '/user',
      '/user/erase',
      '/user/stop',
      '/connections',
      '/connection',
      '/connection/reconnect',
      '/connection/disconnect',
      '/audit',
    ]) {
      const { text, words } = await operator.get(path, query);
      expect([path, words.includes(userId), text.includes('<i>')]).toEqual([path, true, false]);
    }
    const seen = operator.visitor.seen.join();
    expect(
      [...stack.sandbox.secrets(), stack.env.ADMIN_KEY].filter((secret) => seen.includes(secret)),
    ).toEqual([]);
  });

  async function killGrant(userId, oscUser = userId) {
    stack.sandbox.revoke(oscUser);
    const [{ workspace }] = await stack.rows(userId);
    const selector = { userId, provider: 'osc', workspace };
    expect((await operator.get('/connection', selector)).words).not.toContain('alive');
    return { selector, page: await operator.submit('/connection/refresh', selector) };
  }

  test('someone who signed in is reconnected by the link that the console gives', async () => {
    const { user, userId } = await stack.signIn();
    const { selector, page } = await killGrant(userId, user);
    expect(page.words).toContain('Send the user to sign in again');
    await new Visitor().complete((await operator.get('/connection/reconnect', selector)).secret, { user });
    await stack.token(userId).expect(200);
  });

  test("so is an application's own id, by a connect link and its ticket, which is not told to sign in", async () => {
    const userId = await stack.importUser();
    const { selector, page } = await killGrant(userId);
    expect([page.notice, page.words]).toEqual([
      'The refresh failed.',
      expect.not.stringContaining('sign in again'),
    ]);
    const { text } = await operator.post('/connection/reconnect', selector);
    const shown = await new Visitor().complete(/id="connect-link">([^<]+)/.exec(text)[1], { user: userId });
    const redeem = (ticket) => operator.submit('/connection/ticket', { ...selector, ticket });
    expect((await redeem('mistyped')).notice).toContain('Nothing was connected. The ticket is unknown');
    const [, ticket] = /id="ticket"[^>]*>([^<]+)/.exec(shown.text);
    for (const { notice } of [await redeem(` ${ticket} `), await redeem(ticket)])
      expect(notice).toBe('Connected again.');
    await stack.token(userId).expect(200);
  });

  test("a connect link asks for the scopes that the grant had, beside the provider's usual ones", async () => {
    await corp.importUser('wide');
    await stack.sql(`UPDATE connections SET scopes = '{write}' WHERE user_id = 'wide'`);
    const { secret } = await operator.post('/connection/reconnect', { userId: 'wide', provider: 'corp' });
    expect(new URL((await new Visitor().visit(secret)).location).searchParams.get('scope')).toBe(
      'read write',
    );
  });

  test('where OSC has said who gave the grant, a lasting link leads them to it', async () => {
    const { location } = await new Visitor().complete(await stack.link({ userId: 'known' }), {
      user: 'giver',
    });
    await stack.redeem({ userId: 'known', ticket: ticketIn(location) }).expect(200);
    const { selector } = await killGrant('known', 'giver');
    const giver = new Visitor();
    const signedIn = await giver.complete((await operator.get('/connection/reconnect', selector)).secret, {
      user: 'giver',
    });
    const [button] = /\/auth\/grants\/reconnect[^"]+/.exec((await giver.visit(signedIn.location)).text);
    await giver.complete(stack.url + button, { user: 'giver' });
    await stack.token('known').expect(200);
  });

  test.each([
    ['/connection/disconnect', (userId) => `Disconnected osc / w for ${userId}.`],
    ['/user/erase', (userId) => `Erased ${userId}.`],
  ])('%s can be sent twice, and from an old tab spares a grant that has come since', async (path, notice) => {
    const userId = await stack.importUser(undefined, 'w');
    const press = await operator.ask(path, { userId, provider: 'osc', workspace: 'w' });
    await stack.token(userId).expect(200);
    for (const page of [await press(), await press()]) expect(page.notice).toBe(notice(userId));
    await stack.token(userId).expect(404);
    await stack.importUser(userId, 'w');
    expect((await press()).notice).toContain('Nothing was done');
    await stack.token(userId).expect(200);
  });

  test("an erasure takes one application's user, and leaves the same id in another", async () => {
    await storeConnections([
      ['twin', 'osc', 'w'],
      ['\x1fstudio\x1ftwin', 'osc', 'w'],
    ]);
    const erase = await operator.ask('/user/erase', { app: 'studio', userId: 'twin' });
    expect((await erase()).notice).toBe('Erased twin of studio.');
    expect(await stack.sql(`SELECT user_id FROM connections WHERE user_id LIKE '%twin'`)).toEqual([
      { user_id: 'twin' },
    ]);
  });

  test("a user's page ends a job, stops a service and lifts the stop", async () => {
    const userId = await stack.importUser();
    const { body: job } = await stack
      .api()
      .post(userPath(userId, '/keys'))
      .send({ name: 'nightly', scopes: ['tokens:read'] });
    expect((await operator.get('/user', { userId })).words).toContain('nightly backend tokens:read');
    const press = async (path, more = {}) =>
      (await operator.ask(path, { userId, service: 'backend', ...more }))();
    expect((await press('/user/end-job', { id: job.id, name: 'nightly' })).notice).toBe(
      'Ended the job nightly of backend.',
    );
    await stack.api(job.key).get(userPath(userId, '/token')).expect(401);
    expect((await press('/user/stop')).words).toMatch(/Stopped services.*backend/);
    await stack.token(userId).expect(403);
    await press('/user/resume');
    await stack.token(userId).expect(200);
  });
});

test('an application is created once, changed but not from an old tab, and deleted once it is empty', async () => {
  const form = {
    name: 'kiosk',
    displayName: 'Kiosk',
    returnOrigins: 'https://b.example/\r\nhttps://a.example',
  };
  for (const { notice } of [await operator.submit('/apps', form), await operator.submit('/apps', form)])
    expect(notice).toMatch(/^Created kiosk/);
  expect((await operator.submit('/apps', { name: 'kiosk' })).notice).toContain('The name kiosk is taken');

  const { hidden } = await operator.get('/app', { name: 'kiosk' });
  const save = async (returnOrigins) => (await operator.submit('/app', { ...hidden, returnOrigins })).notice;
  expect(await save('kiosk.example')).toContain('The list of origins must list exact origins');
  expect([await save('https://c.example'), await save('https://c.example')]).toEqual([
    'Saved kiosk.',
    'Saved kiosk.',
  ]);
  expect(await save('https://d.example')).toContain('it has changed since');
  expect((await stack.admin().get('/v1/apps/kiosk')).body).toMatchObject({
    displayName: null,
    returnOrigins: ['https://c.example'],
  });

  const { id } = await stack.createKey({ name: 'n', scopes: ['proxy'], app: 'kiosk' });
  const remove = await operator.ask('/apps/delete', { name: 'kiosk' });
  expect((await remove()).notice).toContain('Nothing was deleted: kiosk still has API keys');
  await stack.admin().delete(`/v1/api-keys/${id}`);
  for (const { notice } of [await remove(), await remove()]) expect(notice).toBe('Deleted kiosk.');
  await stack.admin().get('/v1/apps/kiosk').expect(404);
});

describe('webhooks', () => {
  afterEach(() => stack.sql('DELETE FROM webhooks'));

  test('one form adds one, whose secret signs its deliveries, and it is deleted once', async () => {
    const receiver = await localServer(() => ({ status: 204 }));
    stack.defer(receiver.close);
    const form = {
      ...(await operator.get('/webhooks/new')).hidden,
      url: `${receiver.url}/hook?password=x`,
      events: 'service.stopped',
    };
    expect((await operator.post('/webhooks', { ...form, url: 'jobs.internal' })).notice).toContain(
      'The address must be an http',
    );
    const [{ secret }, again] = await Promise.all([
      operator.post('/webhooks', form),
      operator.post('/webhooks', form),
    ]);
    const { items } = (await stack.admin().get('/v1/webhooks')).body;
    expect([again.secret, items]).toMatchObject([secret, [{ events: ['service.stopped'] }]]);

    await operator.submit('/webhooks/test', { id: items[0].id });
    const { body, headers } = await until(() => receiver.requests[0]);
    expect(new Webhook(secret).verify(body, headers)).toMatchObject({ type: 'webhook.test' });
    const remove = await operator.ask('/webhooks/delete', { id: items[0].id });
    for (const { notice, words } of [await remove(), await remove()])
      expect([notice, words]).toEqual([
        `Deleted the webhook to ${receiver.url}/hook.`,
        expect.stringContaining('no webhooks yet'),
      ]);
  });

  test('all are listed, a page at a time', async () => {
    await stack.sql(`INSERT INTO webhooks (id, url, events, secret, app)
      SELECT gen_random_uuid(), 'http://127.0.0.1/hook-' || n, '{service.stopped}', '', 'studio' FROM generate_series(1, 120) n`);
    const listed = [];
    for (let query = { app: 'studio' }; query.app;) {
      const { words, next } = await operator.get('/webhooks', query);
      listed.push(...words.match(/hook-\d+/g));
      query = next;
    }
    expect([listed.length, new Set(listed).size]).toEqual([120, 120]);
  });
});

test('the charts count calls that were served, refused and failed, and no scrape', async () => {
  const userId = await stack.importUser();
  const { key } = await stack.createKey({ name: 'prometheus', scopes: ['metrics:read'] });
  await stack.restart();
  await stack.sql('DELETE FROM call_counts');
  await stack.api(key).get('/metrics').expect(200);
  for (const id of [userId, userId, userId, 'nobody']) await stack.token(id);
  await stack.api('wrong').get('/v1/providers').expect(401);
  await stack.sql(`UPDATE connections SET access_token = 'x' WHERE user_id = $1`, [userId]);
  await stack.token(userId).expect(500);
  await stack.restart();
  const { text } = await operator.get('');
  expect(text).toContain('Calls in the last 24h: 3 served and 1 failed');
  expect(text).toContain('Refusals in the last 24h: 2 refused');
});
