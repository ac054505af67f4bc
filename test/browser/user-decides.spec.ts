import { createServer } from 'node:http';
import { once } from 'node:events';
import { BrokerClient, expressHandlers } from '#client';
import { doubleClick, useChromium } from '../support/chromium.js';
import { expectSoundPage } from '../support/page-checks.js';
import { reservePort } from '../support/ports.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { ADSERVER, connectAs, instancesOf } from '../support/users-page.js';

const JOB = '<img src=x> nightly import';
let application, loggedIn, agent;

const stack = useStack({
  env: async () => {
    application = `http://localhost:${await reservePort()}`;
    return {
      ALLOWED_RETURN_ORIGINS: `${application},https://app.example.com`,
      ACCOUNT_URL: `${application}/account`,
    };
  },
});
const newPage = useChromium();

beforeAll(async () => {
  const { key } = await stack.createKey({ name: 'website', scopes: ['access:manage'] });
  const { account } = expressHandlers(new BrokerClient({ url: stack.url, apiKey: key })).connect({
    returnTo: `${application}/connected`,
    userId: () => loggedIn,
  });
  const server = createServer((request, response) => void account(request, response));
  await once(server.listen(Number(new URL(application).port), '127.0.0.1'), 'listening');
  stack.defer(() => server.close().closeAllConnections());
  agent = (await stack.createKey({ name: 'video-agent', scopes: ['proxy'] })).key;
});

const button = (page, name) => page.getByRole('button', { name, exact: true });
const said = (page, text) => page.getByRole('status').getByText(text).waitFor();

/** A user with a job that has done some work, and a browser that the broker does not know. */
async function busyUser() {
  const user = await connectAs(stack, `customer-${uniqueName()}`, uniqueName(), uniqueName());
  const minting = { name: JOB, scopes: ['proxy'], oscServices: [ADSERVER] };
  const { key } = (await stack.api(agent).post(userPath(user.userId, '/keys')).send(minting)).body;
  const instances = instancesOf(stack, key, user.userId);
  for (const name of ['trailers', 'scratch', 'adverts']) await instances.create(name);
  await instances.delete('scratch');
  await instances.list();
  loggedIn = user.userId;
  const page = await newPage();
  await page.goto(stack.url);
  return { ...user, page, instances };
}

test('the application vouches for its user, who sees what a service did and stops it by keyboard', async () => {
  const { page, instances, userId } = await busyUser();
  await expectSoundPage(page, 'page-link');
  await doubleClick(page, button(page, 'Continue'));
  await page.getByText(`Signed in as ${userId}`).waitFor();
  const rows = await page.locator('.activity li > bdi').allTextContents();
  expect(rows.slice(0, 2)).toEqual([
    `Deleted the instance scratch (${ADSERVER})`,
    `Created the instance adverts (${ADSERVER})`,
  ]);
  expect([await page.locator('.job strong').textContent(), await page.locator('main img').count()]).toEqual([
    JOB,
    0,
  ]);
  await expectSoundPage(page, 'who-can-act');

  await page.getByRole('link', { name: 'All that video-agent did' }).click();
  await page.getByText('Created the instance trailers').waitFor();
  await expectSoundPage(page, 'activity');
  await page.goBack();

  while ((await page.evaluate('document.activeElement.ariaLabel')) !== 'Stop video-agent')
    await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await said(page, 'Stopped video-agent');
  await expectSoundPage(page, 'stopped');
  expect((await instances.list()).body.code).toBe('stopped_by_user');

  await button(page, 'Allow again: video-agent').click();
  await said(page, 'video-agent can act for you again');
  await instances.list().expect(200);
  await button(page, `End ${JOB}`).click();
  await said(page, 'That job has ended');
  await instances.list().expect(401);
});

test('a tab that shows another user stops nothing, and leaving deletes what is ticked', async () => {
  const { page, instances } = await busyUser();
  await button(page, 'Continue').click();
  await button(page, 'Stop video-agent').waitFor();

  const next = await busyUser();
  const tab = await page.context().newPage();
  await tab.goto(`${application}/account`);
  await button(tab, 'Continue').click();
  await button(tab, `Disconnect ${next.workspace}`).click();
  await button(page, 'Stop video-agent').click();
  await page.getByRole('heading', { name: 'That page was out of date' }).waitFor();
  await Promise.all([instances.list().expect(200), next.instances.list().expect(200)]);

  await tab.getByLabel('Delete trailers').check();
  await expectSoundPage(tab, 'leaving');
  await doubleClick(tab, button(tab, 'Yes, disconnect'));
  await said(tab, `Disconnected ${next.workspace}`);
  await connectAs(stack, next.userId, next.user, next.workspace);
  expect(await instancesOf(stack, agent, next.userId).names()).toEqual(['welcome', 'adverts']);
});
