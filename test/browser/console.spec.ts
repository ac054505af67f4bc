import { screenshot, useChromium } from '../support/chromium.js';
import { localServer } from '../support/local-server.js';
import { reservePort } from '../support/ports.js';
import { userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const stack = useStack({ env: async () => ({ INTERNAL_PORT: String(await reservePort()) }) });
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
  // An hour of made-up history with an outage in it.
  await stack.sql(`
    INSERT INTO refresh_counts SELECT date_trunc('minute', now()) - age * interval '1 minute', 'osc',
      CASE WHEN age BETWEEN 20 AND 24 THEN 'temporary' ELSE 'ok' END,
      CASE WHEN age BETWEEN 20 AND 24 THEN 4 WHEN age = 19 THEN 19 ELSE 7 + age * 7 % 5 END
    FROM generate_series(0, 59) age ON CONFLICT DO NOTHING`);
});

async function signIn(options = {}) {
  const page = await newPage({ viewport: { width: 1200, height: 760 }, ...options });
  await page.goto(`${stack.broker.internalUrl}/console`);
  await screenshot(page, 'console-login');
  await page.getByLabel('Admin key').fill(stack.env.ADMIN_KEY);
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: 'Health' }).waitFor();
  return page;
}

const open = (page, name) =>
  page.getByRole('navigation', { name: 'Console' }).getByRole('link', { name }).click();

async function pressByKeyboard(page, name) {
  for (let tabs = 0; (await page.evaluate('document.activeElement.textContent')) !== name; tabs++) {
    expect(tabs).toBeLessThan(40);
    await page.keyboard.press('Tab');
  }
  await page.keyboard.press('Enter');
}

test('health shows the chart, and leads to who is affected', async () => {
  const page = await signIn();
  await screenshot(page, 'console-health');
  expect(await page.getByRole('img').getAttribute('aria-label')).toMatch(
    /^\d{3} refreshes succeeded and 2\d failed/,
  );
  await page.getByRole('link', { name: '1 Need to reconnect' }).click();
  await page.getByRole('link', { name: 'osc:bob' }).click();
  await page.getByRole('rowheader', { name: 'connection.needs_reconnect' }).waitFor();
  await screenshot(page, 'console-connection');
});

test('connections are paged and searched, then refreshed and disconnected by keyboard', async () => {
  const page = await signIn();
  await open(page, 'Connections');
  await page.getByRole('link', { name: 'Next page' }).click();
  await page.waitForURL(/cursor/);
  expect(await page.getByRole('rowheader').count()).toBe(13);
  await screenshot(page, 'console-connections');

  await page.getByRole('searchbox').fill('ali');
  await page.keyboard.press('Enter');
  await page.waitForURL(/search=ali/);
  await pressByKeyboard(page, 'osc:alice');
  await page.waitForURL(/connection\?/);
  const before = stack.sandbox.stats().refreshes;
  await pressByKeyboard(page, 'Refresh now');
  expect(await page.getByRole('status').textContent()).toBe('Refreshed.');
  expect(stack.sandbox.stats().refreshes).toBe(before + 1);

  await pressByKeyboard(page, 'Disconnect…');
  await pressByKeyboard(page, 'Delete the grant');
  await page.getByText('No connection matches.').waitFor();
  expect(await page.getByRole('status').textContent()).toBe('Disconnected.');
  await screenshot(page, 'console-disconnected');
  await stack.token('osc:alice').expect(404);
});

test('an API key is created and revoked, a webhook tested, and the audit log searched', async () => {
  const page = await signIn();
  const path = userPath(await stack.importUser(), '/token');
  await open(page, 'API keys');
  await page.getByLabel('Name of the service').fill('encoder');
  await page.getByLabel('tokens:read', { exact: true }).check();
  await screenshot(page, 'console-keys');
  await page.getByRole('button', { name: 'Create key' }).click();
  const key = await page.locator('.secret').textContent();
  await screenshot(page, 'console-new-key');
  await stack.api(key).get(path).expect(200);
  await open(page, 'API keys');
  await page.getByRole('row', { name: 'encoder' }).getByText('Revoke…').click();
  await page.getByRole('button', { name: 'Revoke encoder' }).click();
  expect(await page.getByRole('status').textContent()).toBe('The key is revoked.');
  await until(async () => (await stack.api(key).get(path)).status === 401);

  await open(page, 'Webhooks');
  await page.getByRole('button', { name: 'Send a test' }).click();
  await page.getByRole('rowheader', { name: 'webhook.test' }).waitFor();
  await screenshot(page, 'console-webhooks');

  await open(page, 'Audit');
  await page.getByLabel('API key name or id').fill('console');
  await page.keyboard.press('Enter');
  await page.waitForURL(/apiKey=console/);
  expect((await page.getByRole('rowheader').allTextContents()).slice(0, 2)).toEqual([
    'api_key.revoked',
    'api_key.created',
  ]);
  await screenshot(page, 'console-audit');
});

test('a refresh that fails says so', async () => {
  const page = await signIn();
  await page.goto(
    `${stack.broker.internalUrl}/console/connection?userId=osc:carol&provider=osc&workspace=carol-dev`,
  );
  await page.getByRole('button', { name: 'Refresh now' }).click();
  expect(await page.getByRole('status').textContent()).toBe('The refresh failed.');
});

test('one webhook is deleted, and the other stays', async () => {
  const {
    body: { items: kept },
  } = await stack.admin().get('/v1/webhooks');
  await stack
    .admin()
    .post('/v1/webhooks')
    .send({ url: `${kept[0].url}/retired` })
    .expect(201);
  const page = await signIn();
  await open(page, 'Webhooks');
  await page.getByRole('row', { name: 'retired' }).getByText('Delete…').click();
  await screenshot(page, 'console-webhook-delete');
  await page.getByRole('button', { name: 'Delete it and its deliveries' }).click();
  expect(await page.getByRole('status').textContent()).toBe('The webhook is deleted.');
  expect((await stack.admin().get('/v1/webhooks')).body.items).toEqual(kept);
});

test('every page fits a phone, in the dark', async () => {
  const page = await signIn({ viewport: { width: 360, height: 740 }, colorScheme: 'dark' });
  for (const [index, path] of [
    '',
    '/connections',
    '/connection?userId=osc:bob&provider=osc&workspace=bob-dev',
    '/api-keys',
    '/webhooks',
    '/audit',
    '/connection',
  ].entries()) {
    await page.goto(`${stack.broker.internalUrl}/console${path}`);
    expect([path, await page.evaluate('document.documentElement.scrollWidth')]).toEqual([path, 360]);
    await screenshot(page, `console-phone-${index}`);
  }
  expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe('rgb(18, 20, 26)');
});
