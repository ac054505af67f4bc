import { BrokerClient } from '#client';
import { consentInBrowser, doubleClick, useChromium } from '../support/chromium.js';
import { localServer } from '../support/local-server.js';
import { expectSoundPage } from '../support/page-checks.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { ADSERVER, connectAs, instancesOf, pageLink } from '../support/users-page.js';

const API = `https://api-${ADSERVER}.auto.prod.osaas.io/test-adserverinstance`;
const JOB = '<img src=x> harmless check';
const stack = useStack();
const newPage = useChromium();
let agent, website;

beforeAll(async () => {
  agent = (await stack.createKey({ name: 'video-agent', scopes: ['proxy', 'access:manage'] })).key;
  website = (await stack.createKey({ name: 'website', scopes: ['access:manage'] })).key;
});

const button = (page, name) => page.getByRole('button', { name, exact: true });
const heading = (page, name) => page.getByRole('heading', { name, exact: true }).waitFor();

/** A new user of the application, whose job has asked to create an instance. */
async function asked(user = uniqueName(), workspace = `${user}-dev`) {
  const { userId } = await connectAs(stack, uniqueName(), user, workspace);
  const minting = { name: JOB, scopes: ['proxy'], needsApproval: ['instance.create'] };
  const { key } = (await stack.api(agent).post(userPath(userId, '/keys')).send(minting).expect(201)).body;
  const instances = instancesOf(stack, key, userId);
  return { userId, key, instances, url: (await instances.create('store')).body.approval.url };
}

async function openWithLink(key, userId) {
  const page = await newPage();
  await page.goto(await pageLink(stack, key, userId));
  await button(page, 'Continue').click();
  await heading(page, 'Who can act for you');
  return page;
}

test('the user signs in, reads what will be sent and approves, and the waiting call goes on', async () => {
  const { userId, key } = await asked('alice');
  const page = await newPage();
  const fetchAsUser = new BrokerClient({ url: stack.url, apiKey: key }).proxy(userId, {
    waitForApproval: 60,
    onApprovalRequired: ({ url }) => page.goto(url),
  });
  const body = JSON.stringify({ name: 'Trailers', RootPassword: 'hunter2', note: '<img src=x>' });
  const response = fetchAsUser(API, { method: 'POST', body });
  await consentInBrowser(page, 'alice', 'alice-dev');
  await heading(page, 'Allow this once?');
  expect(await page.locator('.sentence').textContent()).toBe(
    `video-agent wants to create the instance trailers (${ADSERVER}) in the workspace alice-dev.`,
  );
  expect(JSON.parse(await page.locator('pre').textContent())).toEqual({
    ...{ name: 'trailers', RootPassword: '••••••', note: '<img src=x>' },
  });
  expect([await page.locator('main img').count(), await stack.rows('osc:alice')]).toEqual([0, []]);
  await expectSoundPage(page, 'approval');

  await doubleClick(page, button(page, 'Approve'));
  await heading(page, 'Approved');
  expect((await response).ok).toBe(true);
  expect(await page.getByRole('alert').count()).toBe(0);
  await page.goBack();
  await page.getByText('The service has used this approval').waitFor();
  await expectSoundPage(page, 'approval-used');
  const { items } = (await stack.api(agent).get(userPath(userId, '/activity'))).body;
  expect(items).toContainEqual(expect.objectContaining({ instance: 'trailers', decidedBy: 'user' }));
});

test("the user's page leads to it, a second tab cannot undo a denial, and a stop ends it", async () => {
  const { userId, url, instances } = await asked();
  const page = await openWithLink(website, userId);
  await expectSoundPage(page, 'approvals-waiting');
  await page.getByRole('link', { name: 'Review' }).click();
  const tab = await page.context().newPage();
  await tab.goto(url);
  await button(page, 'Deny').click();
  await heading(page, 'Denied');
  await button(tab, 'Approve').click();
  await tab.getByRole('alert').getByText('decided already').waitFor();
  expect((await instances.create('store')).body.code).toBe('approval_denied');

  await tab.goto((await instances.create('other')).body.approval.url);
  await stack.api(website).put(userPath(userId, '/stops/video-agent')).expect(204);
  await button(tab, 'Approve').click();
  await heading(tab, 'This request has ended');
  await expectSoundPage(tab, 'approval-ended');
});

test('another user sees nothing of it, and the way on is to sign in as the right one', async () => {
  const { url, instances } = await asked('bob');
  const page = await newPage();
  await page.goto(url);
  await consentInBrowser(page, 'alice', 'alice-dev');
  await heading(page, 'Sign in to see this request');
  await expectSoundPage(page, 'approval-not-yours');
  await page.getByRole('link', { name: 'Sign in with OSC' }).click();
  await consentInBrowser(page, 'bob', 'bob-dev');
  await button(page, 'Approve').click();
  await heading(page, 'Approved');
  expect((await instances.create('store')).ok).toBe(true);
});

test('another site can neither frame the page nor send its form', async () => {
  const { userId, url, instances } = await asked();
  const body = `<iframe src="${url}"></iframe>
    <form method="post" action="${url}"><button name="decision" value="approve">Win</button></form>`;
  const site = await localServer(() => ({ headers: { 'content-type': 'text/html' }, body }));
  stack.defer(site.close);
  // A page of its own, since the refusal to be framed is reported as a violation.
  const page = await (await openWithLink(website, userId)).context().newPage();
  await page.goto(site.url);
  expect(await page.frames()[1].content()).not.toContain('video-agent');
  await button(page, 'Win').click();
  await page.getByText("not sent from the broker's own page").waitFor();
  expect((await instances.create('store')).body.code).toBe('approval_required');
});

test("a stopped service's page link decides nothing, and the way on is to sign in with OSC", async () => {
  const { userId, url } = await asked('bob');
  const page = await openWithLink(website, userId);
  await page.goto(url);
  await stack.api(agent).put(userPath(userId, '/stops/website')).expect(204);
  await button(page, 'Approve').click();
  await page.getByText('nothing can be decided from here').waitFor();
  await expectSoundPage(page, 'approval-stopped-link');
  await page.getByRole('link', { name: 'Sign in with OSC' }).click();
  await consentInBrowser(page, 'bob', 'bob-dev');
  await button(page, 'Approve').click();
  await heading(page, 'Approved');
});
