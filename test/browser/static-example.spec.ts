import { consentInBrowser, doubleClick, useChromium } from '../support/chromium.js';
import { popupAfterClick } from '../support/frontend.js';
import { expectSoundPage } from '../support/page-checks.js';
import { reservePort } from '../support/ports.js';
import { useStack } from '../support/stack.js';

// The built one, which serves the client as JavaScript.
const { serveStaticExample, STATIC_EXAMPLE_RULES } = await globalThis.importOnce('#static-example');
const port = await reservePort();
const url = `http://localhost:${port}`;
const stack = useStack({
  env: ({ env }) => ({
    PUBLIC_URL: `http://localhost:${env.PORT}`,
    BROWSER_PROXY_ORIGINS: url,
    BROWSER_PROXY_RULES: STATIC_EXAMPLE_RULES.join(),
  }),
});
beforeAll(async () => stack.defer((await serveStaticExample(stack.url, port)).close));
const newPage = useChromium();

const button = (page, name) => page.getByRole('button', { name });
// Playwright turns Chromium's popup blocker off.
const blockPopups = (page) => page.addInitScript('open = () => null');
const instances = (page) => page.getByRole('listitem').allTextContents();

async function signIn(page, name, user, workspace) {
  const popup = await popupAfterClick(page, name);
  await consentInBrowser(popup, user, workspace).catch((error) => {
    if (!popup.isClosed()) throw error;
  });
  await page.getByText(`Instances in ${workspace}`).waitFor();
  await page.getByText(`Signed in as osc:${user}`).waitFor();
  await button(page, 'Create').waitFor();
}
async function signedIn(user = 'alice', workspace = `${user}-dev`) {
  const page = await newPage();
  await page.goto(url);
  await signIn(page, 'Sign in', user, workspace);
  return page;
}
async function create(page, name) {
  await page.getByLabel('Name of a new instance').fill(name);
  await button(page, 'Create').click();
}

test.each([
  ['Create', 'alice', 'alice-dev'],
  ['Sign out', 'bob', 'shared-team'],
])('%s does nothing once another tab has signed in as %s in %s', async (action, user, workspace) => {
  const page = await signedIn('alice', 'shared-team');
  const tab = await page.context().newPage();
  await tab.goto(url);
  await signIn(tab, 'Switch workspace', user, workspace);

  await page.getByLabel('Name of a new instance').fill('astray');
  await button(page, action).click();
  await page.getByText('Another tab has changed').waitFor();
  expect(await page.locator('#workspace').textContent()).toMatch(
    new RegExp(`${workspace}\\s+Signed in as osc:${user}`),
  );
  expect(await instances(page)).toEqual(['welcome']);
  await expectSoundPage(page, 'static-changed');
});

test('a double click on Create creates once, and one on Sign out opens no popup', async () => {
  const page = await signedIn();
  const posts = [];
  page.on(
    'request',
    (request) => request.method() === 'POST' && posts.push(new URL(request.url()).pathname.split('/')[2]),
  );
  await page.getByLabel('Name of a new instance').fill('once');
  await doubleClick(page, button(page, 'Create'));
  await page.getByText('Created once in alice-dev.').waitFor();
  await expectSoundPage(page, 'static-created');

  await page.clock.install();
  await page.clock.pauseAt(Date.now() + 60_000);
  await page.evaluate('void (open = () => (window.opened = true))');
  await button(page, 'Sign out').click();
  await page.getByText('You are signed out.').waitFor();
  await button(page, 'Sign in').click({ force: true });
  expect([posts, await page.evaluate('window.opened')]).toEqual([['proxy', 'signout'], undefined]);
});

test('a blocked popup falls back to a redirect', async () => {
  const page = await newPage();
  await blockPopups(page);
  await page.goto(url);
  await button(page, 'Sign in').click();
  await consentInBrowser(page, 'bob', 'bob-dev');
  await page.getByText('Instances in bob-dev').waitFor();
  expect([page.url(), page.context().pages().length]).toEqual([`${url}/`, 1]);
});

test('text in the address is not shown, even while an attempt is open', async () => {
  const page = await newPage();
  await blockPopups(page);
  await page.goto(url);
  await button(page, 'Sign in').click();
  await button(page, 'Allow').waitFor();
  await page.goto(`${url}/?osc_result=done&error=call-555-0100&error_description=call-555-0100`);
  await page.getByText('That did not work').waitFor();
  expect(await page.textContent('main')).not.toContain('555');
});

test('a revoked grant says so, and connecting again mends it', async () => {
  const page = await signedIn('bob');
  stack.sandbox.revoke('bob');
  stack.sandbox.revokeAccessTokens('bob');
  await create(page, 'late');
  await page.getByText('was withdrawn').waitFor();
  await page.reload();
  await page.getByText('was withdrawn').waitFor();
  await expectSoundPage(page, 'static-revoked');
  await signIn(page, 'Connect again', 'bob', 'bob-dev');
  await create(page, 'late');
  await page.getByText('Created late in bob-dev.').waitFor();
});

test('a suspended workspace says so, whether OSC or the broker notices, and another can be chosen', async () => {
  const page = await signedIn('alice', 'shared-team');
  stack.sandbox.setSuspended('shared-team', true);
  await page.reload();
  await page.getByText('may be suspended').waitFor();
  await stack.makeDue('osc:alice', { expired: true });
  await button(page, 'Try again').click();
  await page.getByText('OSC has suspended this workspace').waitFor();
  await expectSoundPage(page, 'static-suspended');
  await signIn(page, 'Switch workspace', 'alice', 'alice-dev');
});
