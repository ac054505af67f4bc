import { consentInBrowser, doubleClick, useChromium } from '../support/chromium.js';
import { Gateway, linkIn, textOf } from '../support/gateway.js';
import { startKeyedApi } from '../support/keyed-api.js';
import { localServer } from '../support/local-server.js';
import { spelt } from '../support/mcp-servers.js';
import { expectSoundPage } from '../support/page-checks.js';
import { providersFile } from '../support/providers-file.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';

const gateway = new Gateway();
let api, shop, loggedIn;
const stack = useStack({
  env: async (stack) => {
    api = await startKeyedApi();
    stack.defer(api.close);
    const keyed = { url: `${api.url}/mcp` };
    return {
      PUBLIC_URL: `http://localhost:${stack.env.PORT}`,
      PROVIDERS_FILE: providersFile(stack, { keyed: api.entry }),
      ...(await gateway.settings(stack, (servers) => ({
        all: { servers: { osc: {}, new: servers.new, keyed } },
      }))),
    };
  },
});
const newPage = useChromium();

beforeAll(async () => {
  const site = await localServer(async () => {
    const { url } = (await shop.post(userPath(loggedIn, '/page-links')).send({})).body;
    return { status: 302, headers: { location: url } };
  });
  stack.defer(site.close);
  const app = {
    name: 'shop',
    displayName: 'The Shop',
    returnOrigins: [site.url],
    accountUrl: `${site.url}/account`,
  };
  await stack.admin().post('/v1/apps').send(app).expect(201);
  const scopes = ['mcp', 'access:manage', 'connections:link', 'connections:read'];
  shop = stack.api((await stack.createKey({ name: 'shop', app: 'shop', scopes })).key);
});

const button = (page, name) => page.getByRole('button', { name, exact: true });
const connectionsOf = async (userId) => (await shop.get(userPath(userId, '/connections'))).body.items;

async function askedByAgent(provider) {
  const userId = uniqueName();
  const { key } = (await shop.post(userPath(userId, '/keys')).send({ scopes: ['mcp'] })).body;
  const agent = await gateway.agent(userId, { key });
  return { userId, agent, link: linkIn(await agent.call(`${provider}__connect`)) };
}

/** In a browser that the broker does not know, and that is logged in at the shop. */
async function open(link, userId, page = undefined) {
  loggedIn = userId;
  page ??= await newPage();
  await page.goto(link);
  await button(page, 'Continue').click();
  await page.getByText(`Signed in as ${userId}`).waitFor();
  return page;
}

test("a user connects from their agent's link, and the agent then has the tools", async () => {
  const { userId, agent, link } = await askedByAgent('new');
  const page = await open(link, userId);
  await page.getByText('the services of The Shop can act for you').waitFor();
  await expectSoundPage(page, 'mcp-offer');
  expect(await connectionsOf(userId)).toEqual([]);
  await doubleClick(page, button(page, 'Connect'));
  await page.getByRole('status').getByText('New Notes is connected').waitFor();
  await expectSoundPage(page, 'mcp-connected');
  expect(page.url()).not.toContain('ticket');
  expect(textOf(await agent.call('new__whose_token'))).toBe(
    spelt(`Bearer ${gateway.corp.issued.at(-1).access_token}`),
  );

  await page.goto(link);
  await page.getByRole('status').getByText('New Notes is connected').waitFor();
  expect(await button(page, 'Connect').count()).toBe(0);
});

test('a key is pasted at the broker, and Cancel comes back to the offer', async () => {
  const { userId, link } = await askedByAgent('keyed');
  const page = await open(link, userId);
  await button(page, 'Connect').click();
  await button(page, 'Cancel').click();
  await page.getByRole('alert').getByText('Access was not granted').waitFor();
  await button(page, 'Connect').click();
  await page.getByText('to let The Shop use it').waitFor();
  await page.getByLabel('API key').fill(api.issue());
  await page.keyboard.press('Enter');
  await page.getByRole('status').getByText('is connected').waitFor();
  expect(await connectionsOf(userId)).toMatchObject([{ provider: 'keyed' }]);
});

test("another user's page offers nothing, nor does a tab that was shown to the user before", async () => {
  const { userId, link } = await askedByAgent('new');
  const first = await open(link, userId);
  const other = uniqueName();
  const { url } = (await shop.post(userPath(other, '/page-links')).send({})).body;
  const second = await open(url, other, await first.context().newPage());
  const withoutApp = link.replace(userId, other).replace('&app=shop', '');
  for (const address of [link, withoutApp, link.replace(userId, other).replace('=new', '=old')]) {
    await second.goto(address);
    await second.getByRole('alert').getByText('That link is not for you').waitFor();
    expect(await button(second, 'Connect').count()).toBe(0);
  }
  await expectSoundPage(second, 'mcp-not-yours');
  await button(first, 'Connect').click();
  await first.getByRole('heading', { level: 1 }).getByText('out of date').waitFor();
  expect([await connectionsOf(userId), await connectionsOf(other)]).toEqual([[], []]);
});

test("the page redeems no ticket from an application's link, which someone else may have opened", async () => {
  const { userId, link } = await askedByAgent('new');
  const page = await open(link, userId);
  const { url } = (await shop.post('/v1/connect-links').send({ userId, provider: 'new', returnTo: '/' }))
    .body;
  await page.goto(`${link}&ticket=${await gateway.corp.ticketFrom(url, new Visitor())}`);
  await page.getByRole('alert').getByText('New Notes was not connected').waitFor();
  await button(page, 'Connect').waitFor();
  expect(await connectionsOf(userId)).toEqual([]);
});

test('what Connect began is finished in no other browser, even one that was led to the same page', async () => {
  const { userId, link } = await askedByAgent('keyed');
  const page = await open(link, userId);
  await button(page, 'Connect').click();
  await page.getByLabel('API key').waitFor();
  const form = { state: new URL(page.url()).searchParams.get('state'), key: api.issue() };
  await page.request.post(new URL('/auth/key', link).href, { form, maxRedirects: 0 });
  await page.reload();
  const again = await page.getByRole('link', { name: 'Start again' }).getAttribute('href');

  const other = await open(link, userId);
  await other.goto(new URL(again, link).href);
  expect(await other.locator('body').innerText()).toContain('another browser');
});

test('an OSC user proves who they are, which connects nothing, and then connects a workspace', async () => {
  const agent = await gateway.agent('osc:alice');
  const page = await newPage();
  await page.goto(linkIn(await agent.call('osc__connect')));
  await consentInBrowser(page, 'alice', 'alice-dev');
  await button(page, 'Connect').waitFor();
  expect(await agent.names()).toContain('osc__connect');
  await button(page, 'Connect').click();
  await consentInBrowser(page, 'bob', 'shared-team');
  await page.getByRole('alert').getByText('approved as another user').waitFor();
  await button(page, 'Connect').click();
  await consentInBrowser(page, 'alice', 'alice-dev');
  await page.getByRole('status').getByText('is connected').waitFor();
  expect(textOf(await agent.call('osc__get_balance'))).toContain('remainingTokens');
});
