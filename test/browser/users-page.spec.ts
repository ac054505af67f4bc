import axe from 'axe-core';
import { consentInBrowser, doubleClick, screenshot, useChromium } from '../support/chromium.js';
import { expectSoundPage } from '../support/page-checks.js';
import { useStack } from '../support/stack.js';
import { ticketIn, Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const LOGO =
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8"><circle cx="4" cy="4" r="4" fill="gold"/></svg>';
// A yellow that cannot be read on white as it is.
const stack = useStack({
  env: {
    BRAND_NAME: 'Acme <Video>',
    BRAND_COLOR: 'fc0',
    BRAND_LOGO: `data:image/svg+xml;base64,${btoa(LOGO)}`,
  },
});
const newPage = useChromium();

test.each([
  ['light', 1200],
  ['dark', 360],
])(
  "the user's page has the operator's name, logo and colour, and passes axe: %s, %i wide",
  async (colorScheme, width) => {
    const userId = 'customer-3f2a9c1e-77b0';
    const { location } = await new Visitor().complete(await stack.link({ userId }), {
      workspace: 'alice-prod',
    });
    await stack.redeem({ userId, ticket: ticketIn(location) }).expect(200);
    await stack.token(userId).expect(200);
    await until(async () => (await stack.events({ userId, type: 'token.delivered' })).length);

    const page = await newPage({ colorScheme, viewport: { width, height: 800 } });
    const check = async (name) => {
      await screenshot(page, `${name}-${width}`);
      await page.evaluate(axe.source);
      expect(await page.evaluate('axe.run().then(({ violations }) => violations)')).toEqual([]);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
    };
    await page.goto(stack.url);
    const signIn = page.getByRole('link', { name: 'Sign in with OSC' });
    expect([await page.title(), await page.evaluate('document.images[0].naturalWidth > 0')]).toEqual([
      'Sign in · Acme <Video>',
      true,
    ]);
    expect(
      await signIn.evaluate('getComputedStyle(document.querySelector(".primary")).backgroundColor'),
    ).toMatch(/, 0\)$/);
    await check('branded');
    await signIn.click();
    await consentInBrowser(page, 'alice', 'alice-dev');
    await page.getByText('holds a token, last given').waitFor();
    await check('grants');
    await page.getByRole('button', { name: `Disconnect alice-prod from ${userId}` }).click();
    await page.getByRole('button', { name: 'Yes, disconnect' }).click();
    await until(async () => (await stack.token(userId)).status === 404);
  },
);

const button = (page, name) => page.getByRole('button', { name });

async function signIn(page, user, workspace) {
  await page.goto(`${stack.url}/auth/signin`);
  await consentInBrowser(page, user, workspace);
  await page.getByText('Signed in as').waitFor();
  return page;
}

test('a double click cannot confirm a disconnect, which asks first and says what it did', async () => {
  const page = await signIn(await newPage(), 'bob', 'bob-dev');
  const animations = await page.context().newCDPSession(page);
  const setSpeed = (playbackRate) => animations.send('Animation.setPlaybackRate', { playbackRate });
  const confirm = button(page, 'Yes, disconnect');
  const posts = [];
  page.on('request', (request) => request.method() === 'POST' && posts.push(request.url()));
  // The page's clock stands still, and the second click lands right on the confirmation's button.
  await doubleClick(page, button(page, 'Disconnect bob-dev'), async () => {
    await page.waitForURL('**/auth/grants/disconnect?*');
    await setSpeed(0);
    await page.reload();
    await confirm.hover({ force: true });
  });
  await setSpeed(1);
  await expectSoundPage(page, 'confirm');
  expect(posts).toEqual([]);

  await doubleClick(page, confirm);
  await page.getByRole('status').getByText('Disconnected bob-dev').waitFor();
  await expectSoundPage(page, 'disconnected');
  await stack.token('osc:bob').expect(404);
});

test('forms in a tab that another has overtaken do nothing, and say so', async () => {
  const page = await signIn(await newPage(), 'alice', 'shared-team');
  const [asking, listing, other] = await Promise.all([1, 2, 3].map(() => page.context().newPage()));
  for (const tab of [asking, listing]) await tab.goto(stack.url);
  await button(asking, 'Disconnect shared-team').click();
  await button(asking, 'Yes, disconnect').waitFor();
  await signIn(other, 'bob', 'shared-team');

  await button(asking, 'Yes, disconnect').click();
  await page.getByRole('button', { name: 'Sign out', exact: true }).click();
  for (const tab of [asking, page])
    await tab.getByRole('heading', { name: 'That page was out of date' }).waitFor();
  await expectSoundPage(page, 'out-of-date');
  await button(listing, 'Disconnect shared-team').click();
  await listing.getByRole('alert').getByText('Nothing was changed').waitFor();
  await listing.getByText('Signed in as osc:bob').waitFor();
  await expectSoundPage(listing, 'stale');
  for (const user of ['osc:alice', 'osc:bob'])
    await stack.token(user, { workspace: 'shared-team' }).expect(200);
});

test("a dead grant that a link made is connected again under the application's id", async () => {
  const userId = 'customer-7';
  const { location } = await new Visitor().complete(await stack.link({ userId }), { user: 'bob' });
  await stack.redeem({ userId, ticket: ticketIn(location) }).expect(200);
  stack.sandbox.revoke('bob');
  await stack.forceRefresh(userId);
  const page = await signIn(await newPage(), 'bob', 'shared-team');
  await expectSoundPage(page, 'dead-grant');

  await page.getByRole('link', { name: 'Connect bob-dev again' }).click();
  await consentInBrowser(page, 'bob', 'bob-dev');
  await page.getByRole('status').getByText('Connected again').waitFor();
  await expectSoundPage(page, 'reconnected');
  await stack.token(userId).expect(200);
});
