import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { ROOT } from '../support/broker-process.js';
import { consentInBrowser, screenshot, useChromium } from '../support/chromium.js';
import { expectSoundPage } from '../support/page-checks.js';
import { reservePort } from '../support/ports.js';
import { useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const newPage = useChromium();
const pages = [];
let url, narrowUrl;

const stack = useStack({
  env: async () => {
    [url, narrowUrl] = [`http://localhost:${await reservePort()}`, `http://localhost:${await reservePort()}`];
    return { ALLOWED_RETURN_ORIGINS: `${url},${narrowUrl}` };
  },
});

/** A process, since the SDK must share its global `fetch` with the client. */
async function startExample(at, scopes) {
  const { key } = await stack.createKey({ name: `example-${scopes.length}`, scopes });
  const child = spawn(process.execPath, [join(ROOT, 'dist/apps/example/src/main.js')], {
    env: { BROKER_URL: stack.url, BROKER_API_KEY: key, PORT: new URL(at).port },
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  stack.defer(() => child.kill());
  await once(child.stdout, 'data');
}

beforeAll(() => startExample(url, ['proxy', 'connections:link', 'connections:read']));
afterEach(() => Promise.all(pages.splice(0).map((page) => page.context().close())));

const instancesOn = (page) => page.getByRole('heading', { level: 3 }).allTextContents();
const button = (page, name) => page.getByRole('button', { name, exact: true });
const heading = (page, name) => page.getByRole('heading', { name }).waitFor();
const signInLink = (page) => page.getByRole('link', { name: 'Sign in with OSC' });

async function open(path = '/') {
  pages.push(await newPage());
  await pages.at(-1).goto(new URL(path, url).href);
  return pages.at(-1);
}

async function tabBeside(page, path = '/') {
  const tab = await page.context().newPage();
  await tab.goto(url + path);
  return tab;
}

async function allow(page, user, workspace = `${user}-dev`) {
  await consentInBrowser(page, user, workspace);
  await page.getByText(`Signed in as osc:${user}, in ${workspace}.`).waitFor();
  return page;
}

const signIn = async (user, workspace?) => allow(await open('/sign-in'), user, workspace);

async function create(page, name, outcome = `Created ${name}.`) {
  await page.getByLabel('Name of a new instance').fill(name);
  await button(page, 'Create').click();
  await page.getByText(outcome).waitFor();
}

async function remove(page, name) {
  await button(page, `Remove ${name}`).click();
  await button(page, 'Remove').click();
  await page.getByText(`Removed ${name}.`).waitFor();
}

async function disconnect(page) {
  await button(page, 'Disconnect').click();
  await button(page, 'Disconnect and sign out').click();
  await page.getByText('Your workspace is no longer connected, so you are signed out').waitFor();
}

test("two users each manage their own instances, and neither sees the other's", async () => {
  const alice = await open();
  await expectSoundPage(alice, 'example-welcome');
  await signInLink(alice).click();
  await allow(alice, 'alice');
  const bob = await signIn('bob');
  await create(alice, 'alicesads');
  await create(bob, 'bobsads');
  await create(bob, 'bobsads', 'The name is taken.');
  await expectSoundPage(bob, 'example-workspace');
  expect(await bob.locator('main').textContent()).toMatch(
    /PROFESSIONAL[^]*Starter solution[^]*Health: running/,
  );
  await button(bob, 'Log of bobsads').click();
  await bob.getByText('Starting eyevinn-test-adserver as bobsads').waitFor();
  await expectSoundPage(bob, 'example-log');
  await bob.getByRole('link', { name: 'Back to the workspace' }).click();
  await remove(alice, 'welcome');
  await bob.reload();
  expect(await instancesOn(alice)).toEqual(['alicesads']);
  expect(await instancesOn(bob)).toEqual(['welcome', 'bobsads']);
  expect((await alice.content()) + JSON.stringify(await alice.context().cookies())).not.toMatch(
    /eyJ[\w-]+\./,
  );

  await alice.goBack();
  await heading(alice, 'This form has expired');
  await expectSoundPage(alice, 'example-expired');
  await alice.getByRole('link', { name: 'See who can act for you' }).click();
  await heading(alice, 'Who can act for you');
});

test('a job with a cap of two is refused its third instance, and deletes only once the user approves', async () => {
  const page = await signIn('bob');
  const made = async () => (await instancesOn(page)).filter((name) => name.startsWith('job'));
  async function answer(decision, confirmation) {
    const opening = page.context().waitForEvent('page');
    await page.getByRole('link', { name: 'Answer in a new tab' }).click();
    const tab = await opening;
    await button(tab, decision).click();
    await heading(tab, confirmation);
    await tab.close();
    await until(async () => (await page.reload()) && page.getByText('The job is over.').isVisible());
  }

  await button(page, 'Run the job').dblclick();
  await page.getByText('It could not create job3. The broker refused').waitFor();
  await expectSoundPage(page, 'example-job');
  const tab = await tabBeside(page);
  await button(tab, 'See the running job').click();
  await tab.getByText('It created job1.').waitFor();
  await answer('Deny', 'Denied');
  await page.getByText('It could not delete job1. You denied this.').waitFor();

  await button(page, 'Back to the workspace').click();
  await button(page, 'Run the job').waitFor();
  expect(await made()).toEqual(['job1', 'job2']);
  await button(page, 'Run the job').click();
  await answer('Approve', 'Approved');
  await expectSoundPage(page, 'example-job-over');
  await button(page, 'Back to the workspace').click();
  await button(page, 'Run the job').waitFor();
  expect(await made()).toEqual(['job2']);
  await remove(page, 'job2');
});

test("a form without its session's secret, or with a path for a name, changes nothing", async () => {
  const page = await signIn('bob');
  const before = await instancesOn(page);
  const csrf = await page.locator('[name=csrf]').first().inputValue();
  const form = { csrf, user: 'osc:bob', workspace: 'bob-dev', name: 'welcome' };
  for (const wrong of [
    { name: 'x/../welcome' },
    { csrf: 'guessed' },
    { user: 'osc:alice' },
    { workspace: '' },
  ])
    await page.request.post(`${url}/remove`, { form: { ...form, ...wrong } });
  await page.reload();
  expect(await instancesOn(page)).toEqual(before);
});

describe('with two tabs', () => {
  test('a form acts in the workspace that its page shows', async () => {
    const first = await signIn('bob');
    await create(first, 'twin');
    await first.getByRole('link', { name: 'Connect a workspace' }).click();
    await allow(first, 'bob', 'shared-team');
    await create(first, 'twin');
    await button(first, 'Remove twin').click();
    await heading(first, 'Remove twin from shared-team?');
    await expectSoundPage(first, 'example-confirm');

    const second = await tabBeside(first);
    await button(second, 'Use bob-dev').click();
    await heading(second, 'Workspace bob-dev');
    await button(first, 'Remove').click();
    await heading(first, 'Workspace shared-team');
    expect(await instancesOn(first)).not.toContain('twin');
    await create(second, 'second');
    expect(await instancesOn(second)).toEqual(expect.arrayContaining(['twin', 'second']));

    await button(second, 'Disconnect').click();
    await heading(second, 'Disconnect bob-dev?');
    await button(second, 'Disconnect').click();
    await second.getByText('Disconnected bob-dev.').waitFor();
    await heading(second, 'Workspace shared-team');
  });

  test("one user's page neither acts for the next user nor signs them out", async () => {
    const first = await signIn('alice', 'shared-team');
    const second = await tabBeside(first);
    const third = await allow(await tabBeside(first, '/sign-in'), 'bob', 'shared-team');
    await create(first, 'stale', 'This form has expired');
    await button(second, 'Sign out').click();
    await second.getByText('This browser is signed in as osc:bob.').waitFor();
    await screenshot(second, 'handlers-sign-out');
    await third.reload();
    expect(await instancesOn(third)).toEqual(['welcome']);
    await button(second, 'Sign out').click();
    await signInLink(second).waitFor();
  });
});

describe('a double click', () => {
  test('that sends a form twice is one action', async () => {
    const page = await signIn('alice');
    await page.getByLabel('Name of a new instance').fill('once');
    const form = await page.evaluate(
      `Object.fromEntries(new FormData(document.querySelector('[action="/create"]')))`,
    );
    await page.request.post(`${url}/create`, { form });
    await button(page, 'Create').click();
    expect(await page.locator('.notice').textContent()).toBe('Created once.');
  });

  test.each([
    ['Remove welcome', 'Remove welcome from bob-dev?'],
    ['Disconnect', 'Disconnect bob-dev?'],
  ])('on %s does not answer the question that follows', async (name, question) => {
    const page = await signIn('bob');
    await button(page, name).click({ trial: true });
    // The page's clock stops, so the second click comes 400 ms into it on a machine of any speed.
    const devtools = await page.context().newCDPSession(page);
    await devtools.send('Animation.enable');
    await devtools.send('Animation.setPlaybackRate', { playbackRate: 0 });
    await button(page, name).click();
    await heading(page, question);
    await page.evaluate('document.getAnimations().forEach((each) => (each.currentTime = 400))');
    await page.evaluate(
      `addEventListener('submit', (event) => { event.preventDefault(); window.sent = true })`,
    );
    const { x, y } = await page.locator('main .danger').boundingBox();
    await page.mouse.click(x + 10, y + 10);
    expect(await page.evaluate('window.sent')).toBeUndefined();
  });
});

describe('after a disconnect', () => {
  test('no session comes back when the user connects anew', async () => {
    const [here, there] = [await signIn('bob'), await signIn('bob')];
    await disconnect(here);
    await expectSoundPage(here, 'example-disconnected');
    expect((await here.request.get(`${stack.url}/auth/session`)).status()).toBe(401);
    await stack.signIn('bob');
    await create(there, 'late', 'you are signed out');
    for (const page of [here, there]) {
      await page.goto(url);
      await signInLink(page).waitFor();
    }
  });

  test('at the broker, the same holds', async () => {
    const page = await signIn('bob');
    await page.request.post(`${stack.url}/auth/disconnect`, { headers: { origin: stack.url } });
    await stack.signIn('bob');
    await page.reload();
    await signInLink(page).waitFor();
  });

  test('the session also ends if the key cannot list connections', async () => {
    await startExample(narrowUrl, ['proxy', 'connections:link']);
    const page = await allow(await open(`${narrowUrl}/sign-in`), 'bob');
    await disconnect(page);
    await stack.signIn('bob');
    await page.reload();
    await signInLink(page).waitFor();
  });
});

test("signing out ends the broker's session too", async () => {
  const page = await signIn('alice');
  const sessions = async () =>
    (await page.context().cookies()).map(({ name }) => name).filter((name) => name.endsWith('_session'));
  expect((await sessions()).sort()).toEqual(['example_session', 'osc_session']);
  await button(page, 'Sign out').click();
  await signInLink(page).waitFor();
  expect(await sessions()).toEqual([]);
});

test('a link to the sign-out asks first, and so does the broker', async () => {
  const page = await signIn('alice');
  await page.goto(`${url}/sign-out`);
  await page.context().clearCookies({ name: 'example_session' });
  await button(page, 'Sign out').click();
  await heading(page, 'Sign out here too?');
  await screenshot(page, 'broker-sign-out');
  await button(page, 'Sign out').click();
  await page.getByRole('link', { name: /Sign in/ }).waitFor();
});

describe('there is a cause and a way on for', () => {
  async function expectProblem(page, words, name) {
    await page.goto(url);
    expect(await page.locator('main').textContent()).toMatch(words);
    expect(await button(page, 'Sign out').count()).toBe(1);
    await expectSoundPage(page, `example-${name}`);
  }

  test('a suspended workspace', async () => {
    await stack.signIn('bob');
    const page = await signIn('bob', 'shared-team');
    stack.sandbox.setSuspended('shared-team', true);
    try {
      await expectProblem(page, /may be suspended/, 'refused');
      await stack.sql(`UPDATE connections SET status = 'suspended' WHERE workspace = 'shared-team'`);
      await expectProblem(page, /is suspended/, 'suspended');
      await page.getByRole('link', { name: 'Connect a workspace' }).click();
      await consentInBrowser(page, 'bob', 'shared-team');
      await heading(page, 'The workspace is suspended');
      await button(page, 'Use bob-dev').click();
      await heading(page, 'Workspace bob-dev');
    } finally {
      stack.sandbox.setSuspended('shared-team', false);
    }
  });

  test('a dead grant', async () => {
    const page = await signIn('alice');
    stack.sandbox.revoke('alice');
    stack.sandbox.revokeAccessTokens('alice');
    await expectProblem(page, /no longer connected/, 'dead-grant');
    await page.getByRole('link', { name: 'Connect it again' }).click();
    await allow(page, 'alice');
    await heading(page, 'Workspace alice-dev');
  });

  test('an outage of OSC', async () => {
    const page = await signIn('alice');
    stack.sandbox.addFault({ kind: 'reset', endpoint: 'platform' });
    await create(page, 'lost', 'may have been done');
    await expectProblem(page, /OSC did not answer/, 'osc-down');
    stack.sandbox.clearFaults();
    await page.getByRole('link', { name: 'Try again' }).click();
    await heading(page, 'Workspace alice-dev');
  });

  test('a denial', async () => {
    const page = await open('/sign-in');
    await consentInBrowser(page, 'alice', 'alice-dev', 'Deny');
    expect(await page.getByRole('alert').textContent()).toContain('Access was not granted');
  });
});

test('no page shows text from its address', async () => {
  const page = await signIn('bob');
  const own = 'user=osc:bob&workspace=bob-dev';
  for (const path of [
    '/?error=planted&error_description=planted',
    '/signed-in?error=planted&error_description=planted',
    '/signed-in?ticket=planted',
    '/sign-out?osc_user=planted',
    `/remove?${own}&name=planted`,
    `/disconnect?${own}&name=planted`,
    '/disconnect?user=osc:bob&workspace=planted',
    '/planted',
  ]) {
    await page.goto(url + path);
    expect([path, await page.locator('body').innerText()]).toEqual([
      path,
      expect.not.stringMatching('planted'),
    ]);
  }
});

test("the sandbox's consent page lets a user only into their own workspaces", async () => {
  const page = await open('/sign-in');
  await consentInBrowser(page, 'bob', 'alice-dev');
  expect(await page.getByRole('alert').textContent()).toContain('bob is not a member of alice-dev.');
  await screenshot(page, 'sandbox-not-a-member');
  expect(await page.getByLabel('User', { exact: true }).inputValue()).toBe('bob');
  await allow(page, 'bob');
});

// Last, since the broker stays down.
test('a user can sign out while the broker is down', async () => {
  const page = await signIn('alice');
  await stack.broker.stop();
  await page.reload();
  await heading(page, 'Briefly unavailable');
  await expectSoundPage(page, 'example-broker-down');
  await button(page, 'Sign out').click();
  await page.getByText('signed out of this application only').waitFor();
  await signInLink(page).waitFor();
});
