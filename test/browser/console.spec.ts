import { text } from 'node:stream/consumers';
import { doubleClick, screenshot, useChromium } from '../support/chromium.js';
import { AUDIENCE, callersFile, startJwtIssuer } from '../support/jwt-issuer.js';
import { localServer } from '../support/local-server.js';
import { expectSoundPage } from '../support/page-checks.js';
import { reservePort } from '../support/ports.js';
import { userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const SUBJECT = 'system:serviceaccount:media:transcoder';
let issuer;

const stack = useStack({
  async env(stack) {
    issuer = await startJwtIssuer(stack);
    const common = { issuer: issuer.url, audience: AUDIENCE, scopes: ['proxy', 'service-tokens:read'] };
    const callers = {
      transcoder: { ...common, claims: { sub: SUBJECT }, oscServices: ['encore'] },
      api: { ...common, userClaim: 'sub', proxyRules: ['GET api.github.com/repos/acme/**'] },
    };
    return { INTERNAL_PORT: String(await reservePort()), CALLERS_FILE: callersFile(stack, callers) };
  },
});
const newPage = useChromium();

beforeAll(async () => {
  const receiver = await localServer(() => ({ status: 204 }));
  stack.defer(receiver.close);
  await stack
    .admin()
    .post('/v1/webhooks')
    .send({ url: `${receiver.url}/hooks/osc` });
  for (const name of ['alice', 'bob', 'carol']) await stack.token((await stack.signIn(name)).userId);
  for (let count = 0; count < 60; count++) await stack.importUser();
  stack.sandbox.revoke('bob');
  stack.sandbox.setSuspended('carol-dev', true);
  await stack.makeDue(['osc:bob', 'osc:carol']);
  await until(
    async () => (await stack.sql(`SELECT 1 FROM connections WHERE status <> 'active'`)).length === 2,
  );
  // A day of made-up history with an outage in it.
  await stack.sql(`
    WITH day AS (
      SELECT date_trunc('minute', now()) - age * interval '1 minute' AS minute, age, age BETWEEN 500 AND 560 AS outage,
        (30 + 22 * sin(age / 230.0) + age * 7 % 9)::int AS load
      FROM generate_series(1, 1439) age
    ), refreshes AS (
      INSERT INTO refresh_counts SELECT minute, 'osc', CASE WHEN outage THEN 'temporary' ELSE 'ok' END, 2 - outage::int
      FROM day WHERE age > 3 ON CONFLICT DO NOTHING
    )
    INSERT INTO call_counts SELECT minute, outcome, count FROM day, LATERAL (VALUES
      ('served', load), ('failed', outage::int * 12), ('refused', (age % 17 = 0)::int + (age BETWEEN 200 AND 250)::int)
    ) AS counted (outcome, count) ON CONFLICT DO NOTHING`);
});

async function signIn(options = {}) {
  const page = await newPage({ viewport: { width: 1200, height: 760 }, ...options });
  await page.goto(`${stack.broker.internalUrl}/console`);
  await page.getByLabel('Admin key').fill(stack.env.ADMIN_KEY);
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: 'Health' }).waitFor();
  return page;
}

const open = (page, name) =>
  page.getByRole('navigation', { name: 'Console' }).getByRole('link', { name }).click();

const press = (page, name) => page.getByRole('button', { name }).or(page.getByRole('link', { name })).click();
const noticeOn = (page) => page.getByRole('status').textContent();

/** The first click's work is done, and its reply is still on its way when the second comes. */
async function slowDoubleClick(page, name) {
  const button = page.getByRole('button', { name });
  const action = await button.evaluate(({ form }) => form.action);
  let firstIsDone = false;
  let sent = 0;
  await page.route(action, async (route) => {
    if (++sent > 1) return route.continue();
    await route.fetch({ maxRedirects: 0 });
    firstIsDone = true;
  });
  await doubleClick(page, button, () => until(() => firstIsDone));
  await until(() => sent === 2);
}

async function pressByKeyboard(page, name) {
  for (let tabs = 0; (await page.evaluate('document.activeElement.textContent')) !== name; tabs++) {
    expect(tabs).toBeLessThan(40);
    await page.keyboard.press('Tab');
  }
  await page.keyboard.press('Enter');
}

test('health shows the charts, and leads to who is affected', async () => {
  const page = await signIn();
  await screenshot(page, 'console');
  await expectSoundPage(page, 'console-health');
  for (const name of [
    /^Calls.*24h: [\d,]{6} served and 732 failed/,
    /^Refusals.*: 13\d refused/,
    /^Refreshes.*: 2,\d+ succeeded and 6\d failed/,
  ])
    await page.getByRole('img', { name }).waitFor();
  await page.getByRole('link', { name: '1 Need to reconnect' }).click();
  await page.getByRole('link', { name: 'osc:bob' }).click();
  await page.getByRole('rowheader', { name: 'connection.needs_reconnect' }).waitFor();
  await expectSoundPage(page, 'console-connection');
  await press(page, 'Get a link to reconnect');
  await press(page, 'Make a connect link');
  await page.locator('#connect-link').waitFor();
  expect(await page.locator('.secret').first().textContent()).toBe(`${stack.url}/auth/signin`);
  await expectSoundPage(page, 'console-reconnect');
});

test('connections are paged and searched, then refreshed and disconnected by keyboard', async () => {
  const page = await signIn();
  await open(page, 'Connections');
  await page.getByRole('link', { name: 'Next page' }).click();
  await page.waitForURL(/cursor/);
  expect(await page.getByRole('rowheader').count()).toBe(13);
  await expectSoundPage(page, 'console-connections');

  await page.getByRole('searchbox').fill('LIC');
  await page.keyboard.press('Enter');
  await page.waitForURL(/search=LIC/);
  await pressByKeyboard(page, 'osc:alice');
  await page.waitForURL(/connection\?/);
  const before = stack.sandbox.stats().refreshes;
  await pressByKeyboard(page, 'Refresh now');
  expect(await page.getByRole('status').textContent()).toBe('Refreshed, so the grant is alive.');
  expect(stack.sandbox.stats().refreshes).toBe(before + 1);

  await pressByKeyboard(page, 'Disconnect…');
  await page.waitForURL(/disconnect/);
  await expectSoundPage(page, 'console-disconnect');
  await pressByKeyboard(page, 'Delete the grant');
  await page.waitForURL(/user\?/);
  expect(await noticeOn(page)).toBe('Disconnected osc / alice-dev for osc:alice.');
  await expectSoundPage(page, 'console-disconnected');
  await stack.token('osc:alice').expect(404);
});

test('a key is made and revoked by double clicks, its page tells what it did, and the logs are exported', async () => {
  const page = await signIn();
  const userId = await stack.importUser();
  await open(page, 'API keys');
  await press(page, 'New key');
  await page.getByLabel('Name of the service').fill('encoder');
  for (const scope of ['tokens:read', 'proxy']) await page.getByLabel(scope, { exact: true }).check();
  await expectSoundPage(page, 'console-key-form');
  await slowDoubleClick(page, 'Create key');
  const api = stack.api(await page.locator('.secret').textContent());
  await expectSoundPage(page, 'console-new-key');
  await api.get(userPath(userId, '/token')).expect(200);
  await api.get(userPath(userId, '/proxy/osc/money.svc.prod.osaas.io/mytokencount')).expect(200);
  await api.delete(userPath(userId, '/proxy/osc/token.svc.prod.osaas.io/everything')).expect(403);
  await until(async () => (await stack.events({ apiKey: 'encoder' })).length === 3);

  await open(page, 'API keys');
  await page.getByRole('row', { name: 'encoder' }).getByText('Revoke…').click();
  await slowDoubleClick(page, 'Revoke the key');
  expect(await noticeOn(page)).toBe('Revoked this key of encoder.');
  await api.get(userPath(userId, '/token')).expect(401);
  expect(await page.getByRole('table', { name: 'Users that it touched' }).innerText()).toContain(userId);
  await expectSoundPage(page, 'console-key');

  await press(page, 'All its activity');
  await page.getByRole('rowheader', { name: 'token.svc.prod.osaas.io/everything' }).waitFor();
  await expectSoundPage(page, 'console-activity');
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'CSV')]);
  expect(download.suggestedFilename()).toBe('activity.csv');
  expect((await text(await download.createReadStream())).trim().split('\r\n')).toHaveLength(3);

  await open(page, 'Audit');
  await page.getByLabel('API key or caller').fill('console');
  await page.getByLabel('From').fill('2001-01-01T00:00');
  await press(page, 'Search');
  await page.waitForURL(/apiKey=console/);
  expect((await page.getByRole('rowheader').allTextContents()).slice(0, 3)).toEqual([
    'api_key.revoked',
    'api_key.created',
    'console.signed_in',
  ]);
  await expectSoundPage(page, 'console-audit');
});

test('the form sets every limit, keeps what was typed when refused, and makes no second key on a reload', async () => {
  const page = await signIn();
  await open(page, 'API keys');
  await press(page, 'New key');
  await page.getByLabel('Name of the service').fill('reporter');
  await page.getByLabel('proxy', { exact: true }).check();
  await page.getByLabel('Providers').fill('osc');
  await page.getByLabel('OSC services').fill('encore');
  await page.getByLabel('Instance prefix').fill('acme');
  await page.getByLabel('Max instances').fill('0');
  await page.getByLabel('Expiry').fill('2099-01-31T12:00');
  const proxyRules = ['GET api.github.com/repos/acme/**', '* money.svc.prod.osaas.io/*'];
  const mistyped = `\n${proxyRules[0]}\nmoney.svc`;
  await page.getByLabel('Proxy rules').fill(mistyped);
  await page.getByRole('button', { name: 'Create key' }).click();
  expect(await page.getByRole('alert').textContent()).toContain('Line 3 of the proxy rules');
  expect(await page.getByLabel('Proxy rules').inputValue()).toBe(mistyped);
  await expectSoundPage(page, 'console-key-refused');

  await page.getByLabel('Proxy rules').fill(`${proxyRules.join('\n')}\n`);
  await page.getByRole('button', { name: 'Create key' }).click();
  const key = await page.locator('.secret').textContent();
  await page.reload();
  expect(await page.locator('.secret').textContent()).toBe(key);
  await open(page, 'API keys');
  const { items } = (await stack.admin().get('/v1/api-keys')).body;
  const made = items.filter(({ name }) => name === 'reporter');
  const limits = {
    providers: ['osc'],
    oscServices: ['encore'],
    instancePrefix: 'acme',
    maxInstances: 0,
    proxyRules,
  };
  expect(made).toMatchObject([{ scopes: ['proxy'], ...limits, expiresAt: '2099-01-31T12:00:00.000Z' }]);
  const row = (name) => page.getByRole('row', { name }).textContent();
  expect(await row('reporter')).toMatch(new RegExp(`${made[0].id}.*Last used Never`, 's'));
  expect(await row('backend')).toMatch(/Last used (just now|.* ago)/);
  await expectSoundPage(page, 'console-keys');
});

test("an entry of the callers file shows its last use, and leads to its events with the token's subject", async () => {
  await stack
    .api(await issuer.sign({ sub: SUBJECT }))
    .get('/v1/connections')
    .expect(403);
  await until(async () => (await stack.admin().get('/v1/callers')).body.items[0].lastUsedAt);
  await until(async () => (await stack.events({ apiKey: 'caller:transcoder' })).length > 0);
  const page = await signIn();
  await open(page, 'API keys');
  expect(await page.getByRole('row', { name: 'transcoder' }).textContent()).toMatch(
    /caller:transcoder.*encore.*(just now|ago)/s,
  );
  for (const width of [800, 1000, 1200]) {
    await page.setViewportSize({ width, height: 760 });
    await screenshot(page, `console-callers-${width}`);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
  }
  await page.getByRole('link', { name: 'transcoder' }).click();
  expect(await page.getByRole('row', { name: 'access.refused' }).textContent()).toContain(
    `Subject ${SUBJECT}`,
  );
  await expectSoundPage(page, 'console-caller-events');
});

test('a refresh that fails says so', async () => {
  const page = await signIn();
  await page.goto(
    `${stack.broker.internalUrl}/console/connection?userId=osc:carol&provider=osc&workspace=carol-dev`,
  );
  await page.getByRole('button', { name: 'Refresh now' }).click();
  expect(await page.getByRole('status').textContent()).toBe('The refresh failed.');
});

test('a webhook is added, its failed delivery sent again, and it alone deleted', async () => {
  const { items: kept } = (await stack.admin().get('/v1/webhooks')).body;
  let status = 500;
  const receiver = await localServer(() => ({ status }));
  stack.defer(receiver.close);
  const page = await signIn();
  await open(page, 'Webhooks');
  await press(page, 'New webhook');
  await page.getByLabel('Address').fill(`${receiver.url}/retired`);
  await page.getByLabel('connection.deleted').check();
  await expectSoundPage(page, 'console-webhook-form');
  await slowDoubleClick(page, 'Add webhook');
  await press(page, 'Done');
  await press(page, 'Send a test');
  await until(async () => {
    await stack.sql(
      `UPDATE webhook_deliveries SET created_at = now() - interval '25 h' WHERE type = 'webhook.test'`,
    );
    return (await stack.sql('SELECT 1 FROM failed_deliveries')).length;
  });

  await open(page, 'Webhooks');
  await expectSoundPage(page, 'console-webhooks');
  await press(page, '1 to send again');
  await expectSoundPage(page, 'console-webhook');
  status = 204;
  const before = receiver.requests.length;
  await slowDoubleClick(page, 'Send again');
  expect(await noticeOn(page)).toMatch(/queued again|delivered already/);
  await until(async () => (await stack.sql('SELECT 1 FROM failed_deliveries')).length === 0);
  expect(receiver.requests).toHaveLength(before + 1);

  await press(page, 'Delete…');
  await slowDoubleClick(page, 'Delete the webhook');
  expect(await noticeOn(page)).toBe(`Deleted the webhook to ${receiver.url}/retired.`);
  expect((await stack.admin().get('/v1/webhooks')).body.items).toEqual(kept);
});

test('a page that asks, or tells what was done, lets no click through at first', async () => {
  const page = await signIn();
  await page
    .context()
    .newCDPSession(page)
    .then((session) => session.send('Animation.setPlaybackRate', { playbackRate: 0 }));
  await page.goto(`${stack.broker.internalUrl}/console/user/erase?userId=nobody`);
  const pointerEvents = (name) =>
    page.getByRole('button', { name }).evaluate((button) => getComputedStyle(button).pointerEvents);
  expect(await pointerEvents('Erase the user')).toBe('none');
  await pressByKeyboard(page, 'Erase the user');
  expect([await noticeOn(page), await pointerEvents('Look up')]).toEqual(['Erased nobody.', 'none']);
});

test("one page says why a user's calls fail and who acted for them, and `dave` finds `osc:dave`", async () => {
  const { userId } = await stack.signIn('dave');
  await stack.token(userId).expect(200);
  await stack.token(userId, { workspace: 'dave-prod' }).expect(404);
  await stack.token(userId, { minValidity: 9_999_999 }).expect(422);
  await stack.token('dave').expect(404);
  await until(async () => (await stack.events({ userId: 'dave' })).length);
  await stack.sql(
    `UPDATE connections SET expires_at = now() - interval '5 minutes', failures = 3, last_error = 'timeout',
      last_error_detail = 'OSC did not answer within 10 seconds.', last_error_at = now() WHERE user_id = $1`,
    [userId],
  );
  const page = await signIn();
  await open(page, 'Users');
  await expectSoundPage(page, 'console-users');
  await page.getByRole('searchbox').fill('dave');
  await page.keyboard.press('Enter');
  await page.getByText('Nothing is connected under this id.', { exact: true }).waitFor();
  await expectSoundPage(page, 'console-user-unknown');
  await page.getByRole('link', { name: userId }).click();
  const table = (name) => page.getByRole('table', { name }).innerText();
  expect(await table('Failed calls')).toMatch(/not_connected.*backend.*dave-prod.*only dave-dev/s);
  expect(await table('Who acted for this user')).toContain('backend');
  await stack
    .api()
    .post(userPath(userId, '/keys'))
    .send({ name: 'nightly export', scopes: ['tokens:read'] })
    .expect(201);
  await press(page, 'Stop…');
  await slowDoubleClick(page, 'Stop the service');
  expect(await table('Stopped services')).toContain('backend');
  await expectSoundPage(page, 'console-user');

  for (const path of [
    '/user?userId=osc:dave',
    '/connections?search=dave',
    '/connection?userId=osc:dave&provider=osc&workspace=dave-dev',
  ]) {
    await page.goto(`${stack.broker.internalUrl}/console${path}`);
    expect(await page.locator('.badge.fail').allTextContents()).toEqual(['Expired']);
  }
  await page.goto(`${stack.broker.internalUrl}/console/audit?userId=dave`);
  expect((await page.locator('[data-name=User]').allTextContents()).sort()).toEqual([
    'dave',
    ...Array(6).fill(userId),
  ]);
  await page.goto(`${stack.broker.internalUrl}/console/audit?userId=dav`);
  expect(await page.locator('.notice').textContent()).toBe('Did you mean osc:dave?');

  await page.goto(`${stack.broker.internalUrl}/console/user?userId=${userId}`);
  await press(page, 'Erase…');
  await expectSoundPage(page, 'console-erase');
  await slowDoubleClick(page, 'Erase the user');
  expect([await noticeOn(page), await stack.rows(userId)]).toEqual(['Erased osc:dave.', []]);
});

test('a tap shows one full time, and the keyboard all of them', async () => {
  const page = await signIn({ hasTouch: true });
  await open(page, 'Connections');
  await page.waitForURL(/connections/);
  const shown = () =>
    page.evaluate(
      `[...document.querySelectorAll('time')].filter((time) => /UTC/.test(getComputedStyle(time, '::after').content)).length`,
    );
  expect(await shown()).toBe(0);
  await page.locator('time').first().tap();
  expect(await shown()).toBe(1);
  await page.getByLabel('Full times').press('Space');
  expect(await shown()).toBe(50);
});

test('a pending approval is listed', async () => {
  const userId = await stack.importUser();
  const { key } = await stack.createKey({
    name: 'agent',
    scopes: ['proxy'],
    needsApproval: ['billing.read'],
  });
  await stack.api(key).get(userPath(userId, '/proxy/osc/money.svc.prod.osaas.io/mytokencount')).expect(403);
  const page = await signIn();
  await open(page, 'Approvals');
  await page.getByRole('rowheader', { name: 'agent' }).waitFor();
  await expectSoundPage(page, 'console-approvals');
});

test('an application is created, changed and deleted', async () => {
  const page = await signIn();
  await open(page, 'Applications');
  await press(page, 'New application');
  await page.getByLabel('Name, such as').fill('studio');
  await page.getByLabel('Origins').fill('https://studio.example.com\nhttps://beta.studio.example.com');
  await slowDoubleClick(page, 'Create application');
  expect(await noticeOn(page)).toMatch(/^Created studio/);
  await page.getByLabel('Display name').fill('Acme Studio');
  await press(page, 'Save');
  await page.getByText('Saved studio.').waitFor();
  await expectSoundPage(page, 'console-app');
  await open(page, 'Applications');
  await page.getByRole('cell', { name: 'Acme Studio' }).waitFor();
  await expectSoundPage(page, 'console-apps');
  await page.getByRole('link', { name: 'studio' }).click();
  await press(page, 'Delete…');
  await slowDoubleClick(page, 'Delete the application');
  expect(await noticeOn(page)).toBe('Deleted studio.');
});

test('the remaining pages are sound too, also with the longest ids', async () => {
  const userId = await stack.importUser('x'.repeat(256), 'w'.repeat(100));
  await stack.token(userId, { workspace: 'y'.repeat(256) }).expect(404);
  await until(async () => (await stack.events({ userId, type: 'call.failed' })).length);
  const [page, internal] = [await signIn(), `${stack.broker.internalUrl}/console`];
  for (const [name, url] of Object.entries({
    'long-user': `${internal}/user?userId=${userId}`,
    'long-connection': `${internal}/connection?userId=${userId}&provider=osc`,
    'long-erase': `${internal}/user/erase?userId=${userId}`,
    'long-list': `${internal}/connections?search=xx`,
    'long-audit': `${internal}/audit?userId=${userId}`,
    'console-problem': `${internal}/connection`,
    'console-login': `${internal}/login`,
    home: stack.url,
    'not-found': `${stack.url}/nowhere`,
    'invalid-state': `${stack.url}/auth/callback?state=old&code=c`,
  })) {
    await page.goto(url);
    await expectSoundPage(page, name);
  }
});
