import axe from 'axe-core';
import { consentInBrowser, screenshot, useChromium } from '../support/chromium.js';
import { expectSoundPage } from '../support/page-checks.js';
import { useStack } from '../support/stack.js';

// The broker is on localhost and the sandbox on 127.0.0.1, which a browser counts as different sites.
const stack = useStack({ env: ({ env }) => ({ PUBLIC_URL: `http://localhost:${env.PORT}` }) });
const newPage = useChromium();

async function startSignIn() {
  const page = await newPage();
  await page.goto(stack.url);
  await screenshot(page, 'home-signed-out');
  await page.getByRole('link', { name: 'Sign in with OSC' }).click();
  await page.waitForURL(`${stack.sandbox.url}/**`);
  return page;
}

test('approval signs in, no script can read the session, and disconnecting deletes the grant', async () => {
  const page = await startSignIn();
  await screenshot(page, 'consent');
  await consentInBrowser(page, 'alice', 'alice-dev');
  await page.getByText('Signed in as osc:alice').waitFor();
  await stack.token('osc:alice').expect(200);
  await expectSoundPage(page, 'home-signed-in');
  expect(await page.evaluate('document.cookie')).toBe('');

  await page.getByRole('button', { name: 'Disconnect alice-dev' }).click();
  await page.getByRole('button', { name: 'Yes, disconnect' }).click();
  await page.getByRole('link', { name: 'Sign in with OSC' }).waitFor();
  await stack.token('osc:alice').expect(404);
});

test.each([
  ['a cross-site POST', 'field', 'POST'],
  ['a redirect', 'guide', 'GET'],
])('denial by %s says so and stores nothing', async (_name, behaviour, method) => {
  stack.sandbox.configure({ behaviour });
  const page = await startSignIn();
  const callback = page.waitForRequest(/\/auth\/callback/);
  await consentInBrowser(page, 'bob', 'bob-dev', 'Deny');

  expect((await callback).method()).toBe(method);
  expect(await page.getByRole('alert').textContent()).toContain('Access was not granted');
  await expectSoundPage(page, 'denied');
  await stack.token('osc:bob').expect(404);
});

test('Allow, Back and another answer say that the step is used, and starting again works', async () => {
  const page = await startSignIn();
  await consentInBrowser(page, 'alice', 'shared-team');
  await page.getByText('Signed in as osc:alice').waitFor();
  for (const button of ['Deny', 'Allow']) {
    await page.goBack();
    await consentInBrowser(page, 'bob', 'shared-team', button);
    await page.getByRole('heading', { name: 'This step is used' }).waitFor();
  }
  await expectSoundPage(page, 'used');
  await page.getByRole('link', { name: 'Start again' }).click();
  await consentInBrowser(page, 'bob', 'shared-team');
  await page.getByText('Signed in as osc:bob').waitFor();
});

test('a link without a return URL ends on its ticket, and then on an error page', async () => {
  const page = await newPage({ viewport: { width: 375, height: 700 }, colorScheme: 'dark' });
  const link = await stack.link({ userId: 'cli-user', returnTo: undefined });
  await page.goto(link);
  await consentInBrowser(page, 'bob', 'bob-dev');
  await stack.redeem({ ticket: await page.locator('#ticket').textContent(), userId: 'cli-user' }).expect(200);
  await expectSoundPage(page, 'ticket');

  await page.goto(link);
  expect(await page.getByRole('heading').textContent()).toBe('This link no longer works');
  await expectSoundPage(page, 'error');
});

test.each([
  ['light', 1280],
  ['dark', 375],
])(
  'the API reference, %s and %i wide, comes from the broker alone and passes axe',
  async (colorScheme, width) => {
    const page = await newPage({ colorScheme, viewport: { width, height: 900 } });
    const origins = new Set();
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    await page.goto(`${stack.url}/docs`);
    await page.getByRole('main').getByText('Get a valid access token for a user').waitFor();
    await screenshot(page, `docs-${colorScheme}`);
    expect([...origins]).toEqual([stack.url]);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
    await page.evaluate(axe.source);
    expect(await page.evaluate('axe.run().then(({ violations }) => violations)')).toEqual([]);
  },
);
