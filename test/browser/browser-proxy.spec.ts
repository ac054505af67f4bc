import axe from 'axe-core';
import { STATIC_EXAMPLE_RULES } from '#static-example';
import { spawnCli } from '../support/broker-process.js';
import { samplesOf } from '../support/browser-client.js';
import { consentInBrowser, screenshot, useChromium } from '../support/chromium.js';
import { popupAfterClick, reserveFrontend } from '../support/frontend.js';
import { reservePort } from '../support/ports.js';
import { useStack } from '../support/stack.js';

const BALANCE = 'money.svc.prod.osaas.io/mytokencount';
const INSTANCES = 'api-eyevinn-test-adserver.auto.prod.osaas.io/test-adserverinstance';
const app = await reserveFrontend();
const newPage = useChromium();

async function signIn(page, name, user = 'alice', button = 'Allow') {
  const popup = await popupAfterClick(page, name);
  await consentInBrowser(popup, user, `${user}-dev`, button).catch((error) => {
    if (!popup.isClosed()) throw error;
  });
}

describe("the client's fetch", () => {
  const stack = useStack({
    env: ({ env }) => ({
      PUBLIC_URL: `http://localhost:${env.PORT}`,
      BROWSER_PROXY_ORIGINS: app.url,
      BROWSER_PROXY_RULES: [
        `GET ${BALANCE}`,
        ...STATIC_EXAMPLE_RULES,
        '* *.*.auto.sandbox.osaas.io/**',
      ].join(),
    }),
  });
  let page;
  beforeAll(() => app.start(stack));
  beforeEach(async () => {
    page = await newPage();
    await page.goto(`${app.url}/balance`);
    await signIn(page, 'Show my balance');
    // The balance falls once a test has created an instance.
    await page.getByText(/"remainingTokens":\d/).waitFor();
    await page.goto(`${app.url}/bench`);
  });
  const outcomeOf = (call) =>
    page.evaluate(
      `${call}.then(({ status }) => status, ({ name, code, needsUser }) => [name, code, needsUser].join())`,
    );

  test("returns OSC's replies, and throws the broker's refusals", async () => {
    const headers = `{ 'content-type': 'application/json', authorization: 'x', 'x-other': '1' }`;
    const create = `osc.fetch(new Request('https://${INSTANCES}?a=1', { method: 'POST', headers: ${headers}, body: '{"name":"one"}' }))`;
    const outcomes = [];
    for (const call of [
      create,
      create,
      `osc.fetch('https://money.svc.prod.osaas.io/mytenantplan')`,
      `osc.fetch('https://${BALANCE}', { headers: { 'broker-workspace': 'shared-team' } })`,
      `osc.fetch('/mytokencount')`,
      `osc.fetch('https://${BALANCE}', { signal: AbortSignal.abort() })`,
      `osc.signOut().then(() => osc.fetch('https://${BALANCE}'))`,
    ])
      outcomes.push(await outcomeOf(call));
    expect(outcomes).toEqual([
      200,
      409,
      'BrokerError,destination_refused,false',
      'BrokerError,forbidden,false',
      'BrokerError,invalid_request,false',
      'AbortError,20,',
      'BrokerError,unauthorized,true',
    ]);
  });

  test('an origin that is not allowed gets nothing and causes nothing, though the cookie is sent', async () => {
    await page.goto(`${app.otherOrigin}/bench`);
    stack.sandbox.resetStats();
    const post = `method: 'POST', body: '{"name":"two"}'`;
    for (const call of [
      `osc.fetch('https://${INSTANCES}', { ${post} })`,
      'osc.session()',
      'osc.signOut()',
      'osc.disconnect()',
    ])
      expect(await outcomeOf(call)).toBe('BrokerError,unreachable,false');
    for (const init of [post, ''])
      await page
        .evaluate(
          `fetch('${stack.url}/auth/proxy/${INSTANCES}', { mode: 'no-cors', credentials: 'include', ${init} })`,
        )
        .catch(() => {});
    expect(stack.sandbox.stats().platformRequests).toBe(0);
    await page.goto(`${app.url}/bench`);
    expect(await outcomeOf(`osc.fetch('https://${BALANCE}')`)).toBe(200);
  });

  test('a reply that is opened as a page runs no script', async () => {
    const url = `${stack.url}/auth/proxy/${BALANCE}`;
    const body = '<h1>From OSC</h1><script>document.title = "ran"</script>';
    stack.sandbox.addFault({
      endpoint: 'platform',
      kind: 'reply',
      status: 200,
      headers: { 'content-type': 'text/html' },
      body,
    });
    // A tab of its own, in which a refusal by the CSP is no failure.
    const tab = await page.context().newPage();
    expect((await tab.goto(url)).status()).toBe(403);

    // No navigation can send these two headers. Even if one did, the reply would be inert.
    await tab.route(url, async (route) => {
      const headers = { ...(await route.request().allHeaders()), origin: app.url, 'broker-request': '1' };
      await route.fulfill({ response: await route.fetch({ headers }) });
    });
    await tab.goto(url);
    expect([await tab.textContent('h1'), await tab.title(), await tab.evaluate('origin')]).toEqual([
      'From OSC',
      '',
      'null',
    ]);
  });
});

describe('the static example, as the demo serves it', () => {
  let demo, url;
  beforeAll(async () => {
    demo = spawnCli(['demo', '--port', String(await reservePort())]);
    [, url] = await demo.printed(/Static page +(\S+)/);
  });
  afterAll(async () => expect(await demo.stop()).toBe(0));

  test('runs under the rules that the manual gives', () => {
    expect(samplesOf('docs/guides/browser.md', 'sh')).toContain(
      `BROWSER_PROXY_RULES="${STATIC_EXAMPLE_RULES.join('\n')}"\n`,
    );
  });

  test.each([
    ['alice', 'light', 1200],
    ['bob', 'dark', 360],
  ])('lets %s list and create instances, and passes axe: %s, %i wide', async (user, colorScheme, width) => {
    const page = await newPage({ colorScheme, viewport: { width, height: 700 } });
    async function check(name, text) {
      await page.getByText(text, { exact: true }).waitFor();
      await screenshot(page, `static-${name}-${width}`);
      await page.evaluate(axe.source);
      expect(await page.evaluate('axe.run().then(({ violations }) => violations)')).toEqual([]);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
    }
    async function create(name) {
      await page.getByLabel('Name of a new instance').fill(name);
      await page.getByRole('button', { name: 'Create' }).click();
    }
    await page.goto(url);
    await signIn(page, 'Sign in', user, 'Deny');
    await check('denied', 'Access was not granted.');
    await signIn(page, 'Sign in', user);
    await create(`${user}ads`);
    await check('created', `${user}ads`);
    expect(await page.getByRole('listitem').allTextContents()).toEqual(['welcome', `${user}ads`]);
    await create(`${user}ads`);
    await check('taken', 'The name is taken.');

    await page.route('**/test-adserverinstance', async (route) =>
      route.fulfill({ response: await route.fetch(), json: [{ name: '<b>bold</b>' }] }),
    );
    await page.reload();
    await page.getByText('<b>bold</b>').waitFor();
    await page.getByRole('button', { name: 'Sign out' }).click();
    await check('signed-out', 'Sign in with OSC');
  });
});
