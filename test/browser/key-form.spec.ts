import { doubleClick, useChromium } from '../support/chromium.js';
import { startKeyedApi } from '../support/keyed-api.js';
import { localServer } from '../support/local-server.js';
import { expectSoundPage } from '../support/page-checks.js';
import { providersFile } from '../support/providers-file.js';
import { uniqueName, useStack } from '../support/stack.js';
import { ticketIn } from '../support/visitor.js';

let api, app;
const stack = useStack({
  env: async (stack) => {
    api = await startKeyedApi();
    app = await localServer(() => ({
      headers: { 'content-type': 'text/html' },
      body: '<h1>The application</h1>',
    }));
    for (const { close } of [api, app]) stack.defer(close);
    return {
      PUBLIC_URL: `http://localhost:${stack.env.PORT}`,
      ALLOWED_RETURN_ORIGINS: app.url,
      PROVIDERS_FILE: providersFile(stack, { notes: api.entry }),
    };
  },
});
const newPage = useChromium();

async function openForm(fields = {}) {
  const [page, userId] = [await newPage(), uniqueName()];
  const link = await stack.link({ userId, provider: 'notes', returnTo: `${app.url}/done`, ...fields });
  await page.goto(link);
  return { page, userId, link };
}

async function paste(page, key) {
  await page.getByLabel('API key').fill(key);
  await page.keyboard.press('Enter');
}

async function keptKey(page, userId) {
  await page.waitForURL(`${app.url}/done?ticket=*`);
  await stack.redeem({ ticket: ticketIn(page.url()), userId }).expect(200);
  return (await stack.token(userId, { provider: 'notes' })).body.accessToken;
}

test('a wrong key is told at once and not shown again, and a pasted one is trimmed', async () => {
  const { page, userId } = await openForm();
  const addresses = [];
  page.on('request', (request) => addresses.push(request.url()));
  await expectSoundPage(page, 'key-form');
  await paste(page, 'sk-mistyped');
  expect(await page.getByRole('alert').textContent()).toContain('That key was refused');
  expect(await page.getByLabel('API key').inputValue()).toBe('');
  expect(await page.content()).not.toContain('sk-mistyped');
  await expectSoundPage(page, 'key-form-refused');

  const key = api.issue();
  await page.getByLabel('API key').fill(`\u00a0 ${key} \t`);
  await doubleClick(page, page.getByRole('button', { name: 'Connect' }));
  expect(await keptKey(page, userId)).toBe(key);
  expect(addresses.filter((url) => url.includes(key) || url.includes('sk-mistyped'))).toEqual([]);

  await page.goBack();
  await page.getByRole('heading', { name: 'This form is used' }).waitFor();
  await expectSoundPage(page, 'key-form-used');
  await page.getByRole('link', { name: 'Go to the application' }).click();
  await page.getByRole('heading', { name: 'The application' }).waitFor();
});

test('Cancel tells the application, and Back allows a key after all', async () => {
  const { page, userId } = await openForm();
  await page.getByRole('button', { name: 'Cancel' }).click();
  await page.waitForURL(`${app.url}/done?error=access_denied`);
  await page.goBack();
  const key = api.issue();
  await paste(page, key);
  expect(await keptKey(page, userId)).toBe(key);
});

test('of two tabs, the one that is left over says so and takes no key', async () => {
  const { page, userId, link } = await openForm({ returnTo: undefined });
  const other = await page.context().newPage();
  await other.goto(link);
  await paste(page, api.issue());
  await stack.redeem({ ticket: await page.locator('#ticket').textContent(), userId }).expect(200);
  await paste(other, api.issue());
  await other.getByRole('heading', { name: 'This form is used' }).waitFor();
});
