import { consentInBrowser, useChromium } from '../support/chromium.js';
import { popupAfterClick, reserveFrontend } from '../support/frontend.js';
import { useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const app = await reserveFrontend();
const stack = useStack({
  env: ({ env }) => ({
    PUBLIC_URL: `http://localhost:${env.PORT}`,
    ALLOWED_RETURN_ORIGINS: `${app.url},${app.otherSite}`,
  }),
});
beforeAll(() => app.start(stack));
const newPage = useChromium();

const SIGN_IN = 'osc.signIn({ popup: true })';
const THROUGH_COOP = `osc.connect('${app.otherSite}/coop', { popup: true })`;

async function bench(action, url = `${app.url}/bench`, prepare = undefined) {
  const page = await newPage();
  await page.context().addCookies([{ name: 'user', value: 'carol', url: app.url }]);
  await prepare?.(page);
  await page.goto(url);
  await page.evaluate(`void (window.action = () => ${action})`);
  return page;
}
async function consent(popup, button = 'Allow') {
  await consentInBrowser(popup, 'alice', 'alice-dev', button).catch((error) => {
    if (!popup.isClosed()) throw error;
  });
}
const resultsOf = async (page, count = 1) =>
  (await page.waitForFunction(`window.results?.length >= ${count} && results`)).jsonValue();
const shows = (page, text) => page.getByRole('status').getByText(text).waitFor();

test("the manual's sign-in shows a denial, a closed popup, the user and the sign-out", async () => {
  const page = await bench('0', `${app.url}/sign-in`);
  await shows(page, 'Signed out');
  await consent(await popupAfterClick(page, 'Sign in'), 'Deny');
  await shows(page, 'Access was not granted.');

  const abandoned = await popupAfterClick(page, 'Sign in');
  await abandoned.getByRole('button', { name: 'Allow' }).waitFor();
  expect(await abandoned.evaluate('opener')).toBeNull();
  await abandoned.close();
  await page.mouse.click(300, 300);
  await shows(page, 'That was not finished.');

  const popup = await popupAfterClick(page, 'Sign in');
  await consent(popup);
  await shows(page, 'osc:alice');
  await until(() => popup.isClosed());
  await page.getByRole('button', { name: 'Sign out' }).click();
  await shows(page, 'Signed out');
  await stack.token('osc:alice').expect(200);
});

test("the manual's connect shows a denial and a connection", async () => {
  const page = await bench('0', app.url);
  await consent(await popupAfterClick(page, 'Connect'), 'Deny');
  await shows(page, 'Access was not granted.');
  await stack.token('carol').expect(404);
  await consent(await popupAfterClick(page, 'Connect'));
  await shows(page, 'Connected');
  await stack.token('carol').expect(200);
});

test('a popup sends one word, the sign-in resolves with the session, and a disconnect deletes the grant', async () => {
  const page = await bench(SIGN_IN);
  const popup = await popupAfterClick(page);
  const { channel } = JSON.parse(await attemptOf(popup));
  await page.evaluate(
    `heard = []; spy = new BroadcastChannel('${channel}'); spy.onmessage = (e) => heard.push(e.data); 0`,
  );
  await consent(popup);
  expect(await page.evaluate('pending')).toMatchObject({
    status: 'done',
    session: { workspace: 'alice-dev' },
  });
  expect(await page.evaluate('heard')).toEqual(['done']);
  expect(await page.evaluate('osc.disconnect().then(osc.session)')).toBeNull();
  await stack.token('osc:alice').expect(404);
});

test('a page signs out and disconnects only the session that it last read', async () => {
  const page = await bench('0');
  const outcomes = () =>
    page.evaluate(
      `Promise.all([osc.signOut(), osc.disconnect()].map((call) => call.catch(({ code }) => code)))`,
    );
  const tab = await page.context().newPage();
  for (const workspace of ['alice-dev', 'shared-team']) {
    await page.evaluate('osc.session()');
    await tab.goto(`${stack.url}/auth/signin`);
    await consentInBrowser(tab, 'alice', workspace);
    await tab.getByText('Signed in as').waitFor();
    expect(await outcomes()).toEqual(['session_changed', 'session_changed']);
  }
  await page.evaluate('osc.session().then(osc.disconnect)');
  expect((await stack.token('osc:alice').expect(200)).body.workspace).toBe('alice-dev');
});

/** Reads the popup's own record on a detour to the application, and returns to the consent page. */
async function attemptOf(popup) {
  await popup.waitForURL(`${stack.sandbox.url}/**`);
  const consentUrl = popup.url();
  await popup.goto(`${app.url}/bench`);
  const attempt = await popup.evaluate(`sessionStorage['osc-auth-attempt']`);
  await popup.goto(consentUrl);
  return attempt;
}

test('a message from another origin, or from another attempt, does not end this one', async () => {
  const page = await bench(SIGN_IN);
  const popup = await popupAfterClick(page);
  await page.evaluate('void (window.first = pending)');
  const { channel } = JSON.parse(await attemptOf(popup));
  await popup.evaluate(`new BroadcastChannel('${channel}').postMessage('from_the_provider')`);
  await consent(await popupAfterClick(page), 'Deny');
  expect(await page.evaluate('pending')).toMatchObject({ status: 'denied' });
  await consent(popup);
  expect(await page.evaluate('first')).toMatchObject({ status: 'done' });
});

test.each([
  ['Allow', 'done'],
  ['Deny', 'denied'],
])('by redirect, %s comes back as %s, at the address that was left', async (button, status) => {
  const url = `${app.url}/bench?tab=2#part`;
  const page = await bench('osc.signIn()', url);
  await page.getByRole('button').click();
  await consent(page, button);
  expect([await resultsOf(page), page.url()]).toMatchObject([[{ status }], url]);
});

test('a link that poses as the end of an attempt is ignored', async () => {
  const page = await bench('0', `${app.url}/bench?osc_result=call_555_0100`);
  expect([await page.evaluate('osc.session().then(() => results)'), page.url()]).toEqual([
    [],
    `${app.url}/bench`,
  ]);
});

test('a blocked popup says so, and no link is fetched', async () => {
  // Playwright turns Chromium's popup blocker off. This sandbox makes Chromium refuse in the same way.
  const page = await bench('osc.connect(() => (window.fetched = "/"), { popup: true })', undefined, (page) =>
    page.route('**/bench', async (route) => {
      const headers = {
        'content-type': 'text/html',
        'content-security-policy': 'sandbox allow-scripts allow-same-origin',
      };
      await route.fulfill({ response: await route.fetch(), headers });
    }),
  );
  await page.getByRole('button').click();
  expect([await resultsOf(page), await page.evaluate('window.fetched')]).toMatchObject([
    [{ status: 'blocked' }],
    undefined,
  ]);
});

describe('behind a page that cuts the opener off', () => {
  async function cutOff() {
    const page = await bench(THROUGH_COOP, undefined, async (page) => {
      await page.clock.install();
      await page.addInitScript('{ const real = open; open = (...args) => (window.handle = real(...args)); }');
    });
    const popup = await popupAfterClick(page);
    await popup.getByText('Log in').waitFor();
    await page.waitForFunction('handle.closed');
    return { page, popup };
  }
  async function finishIn(popup) {
    await popup.evaluate(`location.assign('${app.url}/connect')`);
    await consent(popup);
  }

  test('the popup looks closed, and the attempt still succeeds and closes it', async () => {
    const { page, popup } = await cutOff();
    await page.clock.runFor(5000);
    await finishIn(popup);
    expect(await resultsOf(page)).toMatchObject([{ status: 'done' }]);
    await until(() => popup.isClosed());
  });

  test('a user who comes back gets "closed", and a late success is still heard', async () => {
    const { page, popup } = await cutOff();
    await page.mouse.click(300, 300);
    expect(await page.evaluate('pending')).toMatchObject({ status: 'closed' });
    await finishIn(popup);
    expect(await resultsOf(page, 2)).toMatchObject([{ status: 'closed' }, { status: 'done' }]);
  });

  test('an attempt that nobody finishes ends', async () => {
    const { page } = await cutOff();
    await page.clock.fastForward('15:01');
    expect(await page.evaluate('pending')).toMatchObject({ status: 'failed', code: 'timeout' });
  });
});

test('the popup opens before a link is fetched, and a link that skips the backend says so', async () => {
  const page = await bench(
    'osc.connect(() => new Promise((resolve) => (window.give = resolve)), { popup: true })',
  );
  const popup = await popupAfterClick(page);
  const link = await stack.link({ userId: 'dave', returnTo: `${app.url}/bench?osc_result=done` });
  await page.evaluate(`give('${link}')`);
  await consent(popup);
  expect(await page.evaluate('pending')).toMatchObject({ status: 'failed', code: 'ticket_not_redeemed' });
});

test.each([
  [`osc.connect('javascript:void 0', { popup: true })`, 'The start URL must be an http'],
  [`osc.connect(() => Promise.reject(new Error('No link')), { popup: true })`, 'No link'],
  [`osc.signIn({ returnTo: '${app.otherSite}', popup: true })`, "returnTo must be on this page's origin"],
])('%s is refused, and leaves no popup', async (action, message) => {
  const page = await bench(`${action}.catch(String)`);
  await page.getByRole('button').click();
  expect(await page.evaluate('pending')).toContain(message);
  await until(() => page.context().pages().length === 1);
});

test("a page on another site is told that the broker's cookie does not reach it", async () => {
  const page = await bench(SIGN_IN, `${app.otherSite}/bench`);
  await consent(await popupAfterClick(page));
  expect(await page.evaluate('pending')).toMatchObject({ status: 'failed', code: 'no_session' });
});
