import { hash } from 'node:crypto';
import { UnsecuredJWT } from 'jose';
import { APP, uniqueName, userPath, useStack } from '../support/stack.js';
import { ticketIn, Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const stack = useStack();

async function link(userId, user, workspace) {
  const { location } = await new Visitor().complete(await stack.link({ userId }), { user, workspace });
  await stack.redeem({ userId, ticket: ticketIn(location) }).expect(200);
}
const page = async ({ visitor }) => (await visitor.visit(stack.url)).text;
const buttons = async (me) =>
  [...(await page(me)).matchAll(/class="danger">([^<]+)/g)].map(([, label]) => label);
const idOf = async (userId) => (await stack.rows(userId))[0].id;
const formIn = (html) =>
  new URLSearchParams(
    [...html.matchAll(/type="hidden" name="(.+?)" value="(.*?)"/g)].map(([, name, value]) => [name, value]),
  );
const disconnect = ({ visitor }, id, origin = stack.url) =>
  visitor.visit(`${stack.url}/auth/grants/disconnect`, {
    method: 'POST',
    body: new URLSearchParams({ id }),
    headers: { origin },
  });

test("it lists the user's grants under any id, with who used each, and disconnects one at a time", async () => {
  const [user, appId, teammate] = [uniqueName(), uniqueName(), uniqueName()];
  await link(appId, user, 'team');
  await link(teammate, 'someone-else', 'team');
  await stack.token(appId).expect(200);
  const me = await stack.signIn(user, 'own');
  expect(await buttons(me)).toEqual(['Disconnect own and sign out', `Disconnect team from ${appId}`]);
  await until(async () => (await page(me)).includes('holds a token'));

  await disconnect(me, await idOf(teammate));
  expect((await disconnect(me, await idOf(appId), 'https://evil.example')).status).toBe(403);
  await Promise.all([appId, teammate].map((userId) => stack.token(userId).expect(200)));
  await disconnect(me, await idOf(appId));
  await stack.token(appId).expect(404);
  expect(await buttons(me)).toEqual(['Disconnect own and sign out']);
  await disconnect(me, await idOf(me.userId));
  expect(await page(me)).toContain('Sign in with OSC');
});

test('a service is listed under the workspace that it used, and no other', async () => {
  const user = uniqueName();
  await stack.signIn(user, 'idle');
  const me = await stack.signIn(user, 'used');
  await stack.token(me.userId).query({ workspace: 'used' }).expect(200);
  await until(async () => (await page(me)).includes('holds a token'));
  const [, ...grants] = (await page(me)).split('<h2>');
  expect(grants.map((grant) => [grant.split(' ')[0], grant.includes('holds a token')])).toEqual([
    ['idle', false],
    ['used', true],
  ]);
});

test("an import's own token puts it on nobody's page; its first refresh puts it on its real owner's", async () => {
  const [victim, owner, appId] = [await stack.signIn(), await stack.signIn(), uniqueName()];
  const { refreshToken } = stack.sandbox.issueGrant({ userId: owner.user, workspace: 'w' });
  const accessToken = new UnsecuredJWT({ userId: victim.user, tenantId: 'w' })
    .setExpirationTime('1h')
    .encode();
  await stack.api().put(userPath(appId, '/connections/osc')).send({ refreshToken, accessToken }).expect(200);
  const counts = async () => [(await buttons(victim)).length, (await buttons(owner)).length];
  expect(await counts()).toEqual([1, 1]);
  await stack.forceRefresh(appId);
  expect(await counts()).toEqual([1, 2]);
});

test("a grant that another user's has replaced is no longer the first one's", async () => {
  const [me, appId] = [await stack.signIn(), uniqueName()];
  await link(appId, me.user, 'team');
  const grant = stack.sandbox.issueGrant({ userId: 'someone-else', workspace: 'team' });
  await stack.api().put(userPath(appId, '/connections/osc')).send(grant).expect(200);
  await disconnect(me, await idOf(appId));
  expect([(await buttons(me)).length, (await stack.token(appId)).status]).toEqual([1, 200]);
});

test('grants from an earlier release are found after the upgrade, except where only an importer vouches for them', async () => {
  const [me, linked, imported] = [await stack.signIn(), uniqueName(), uniqueName()];
  await link(linked, me.user, 'team');
  await stack
    .api()
    .put(userPath(imported, '/connections/osc'))
    .send(stack.sandbox.issueGrant({ userId: me.user, workspace: 'w' }));
  await stack.sql(`DELETE FROM grant_owners; DELETE FROM markers WHERE name = 'grant owners found'`);
  await stack.addReplica();
  await until(async () => (await stack.sql(`SELECT FROM markers WHERE name = 'grant owners found'`)).length);
  expect((await buttons(me)).slice(1)).toEqual([`Disconnect team from ${linked}`]);
});

test('a dead workspace is marked in the error, until its user removes it', async () => {
  const [user, appId] = [uniqueName(), uniqueName()];
  await link(appId, user, 'old');
  stack.sandbox.revoke(user);
  await stack.forceRefresh(appId);
  await link(appId, user, 'new');
  const { body } = await stack.token(appId).expect(409);
  expect(body).toMatchObject({
    workspaces: ['new', 'old'],
    deadWorkspaces: ['old'],
    detail: expect.stringContaining('new, old (dead)'),
  });
  await disconnect(
    await stack.signIn(user),
    (await stack.rows(appId)).find(({ workspace }) => workspace === 'old').id,
  );
  expect((await stack.token(appId).expect(200)).body.workspace).toBe('new');
});

test('a wrong workspace is answered with the right ones, but not to a key for one workspace', async () => {
  const userId = await stack.importUser(uniqueName(), 'real');
  const { body } = await stack.token(userId, { workspace: 'typo' }).expect(404);
  expect(body).toMatchObject({
    code: 'not_connected',
    workspaces: ['real'],
    detail: expect.stringContaining('only real'),
  });
  const { key } = (
    await stack
      .api()
      .post(userPath(userId, '/keys'))
      .send({ scopes: ['tokens:read'], workspace: 'typo' })
  ).body;
  expect((await stack.api(key).get(userPath(userId, '/token')).expect(404)).text).not.toContain('real');
});

test('a new connection lists no use of the one before it', async () => {
  const me = await stack.signIn();
  await stack.token(me.userId).expect(200);
  await until(async () => (await page(me)).includes('holds a token'));
  await disconnect(me, await idOf(me.userId));
  expect(await page(await stack.signIn(me.user))).toContain('No service has used it yet.');
});

test('a session in another workspace does not reach one that has been disconnected and connected since', async () => {
  const me = await stack.signIn();
  await stack.signIn(me.user, 'team');
  await stack.api().delete(userPath(me.userId, '/connections/osc?workspace=team')).expect(204);
  const fresh = await stack.signIn(me.user, 'team');
  await disconnect(me, (await stack.rows(me.userId)).find(({ workspace }) => workspace === 'team').id);
  expect([await buttons(me), (await buttons(fresh)).length]).toEqual([
    [`Disconnect ${me.workspace} and sign out`],
    2,
  ]);
  expect(await page(me)).toContain('Sign in again to see it');
  expect((await me.visitor.visit(`${stack.url}/auth/session`)).text).not.toContain('team');
});

test('a token that was rejected and cannot be renewed is not said to mend itself', async () => {
  const me = await stack.signIn();
  await stack.sql(
    `UPDATE connections SET last_error = 'token_rejected', last_error_at = now() WHERE user_id = $1`,
    [me.userId],
  );
  expect(await page(me)).toContain('It may no longer work');
});

describe('a confirmation', () => {
  /** Opens it, and gives a function that sends its form and gives the page that follows. */
  async function confirmation({ visitor, userId }) {
    const url = `${stack.url}/auth/grants/disconnect`;
    const { text } = await visitor.visit(`${url}?id=${await idOf(userId)}`);
    return async () => {
      const reply = await visitor.visit(url, {
        method: 'POST',
        body: formIn(text),
        headers: { origin: stack.url },
      });
      return reply.location ? page({ visitor }) : reply.text;
    };
  }

  test('that is sent twice says both times what was done', async () => {
    const me = await stack.signIn();
    const send = await confirmation(me);
    for (const text of [await send(), await send()]) expect(text).toContain(`Disconnected ${me.workspace}`);
  });

  test('spares a grant that was given after it was shown', async () => {
    const me = await stack.signIn();
    const send = await confirmation(me);
    await stack.signIn(me.user);
    expect(await send()).toContain('Nothing was changed');
    await stack.token(me.userId).expect(200);
  });

  test('does nothing after its session has ended', async () => {
    const me = await stack.signIn();
    const send = await confirmation(me);
    me.visitor.cookies.clear();
    expect(await send()).toContain('nothing was changed');
    await stack.token(me.userId).expect(200);
  });
});

describe('connecting a dead grant again', () => {
  async function deadGrant() {
    const [user, appId] = [uniqueName(), uniqueName()];
    await link(appId, user, 'team');
    stack.sandbox.revoke(user);
    await stack.forceRefresh(appId);
    return {
      ...(await stack.signIn(user)),
      appId,
      url: `${stack.url}/auth/grants/reconnect?id=${await idOf(appId)}`,
    };
  }

  test('is for its owner alone, in the same workspace', async () => {
    const me = await deadGrant();
    const stranger = await stack.signIn();
    expect((await stranger.visitor.visit(me.url)).location).toBe(`${stack.url}/`);
    for (const who of [
      { user: stranger.user, workspace: 'team' },
      { user: me.user, workspace: 'other' },
    ]) {
      await me.visitor.complete(me.url, who);
      expect(await page(me)).toContain('That was another user or workspace');
    }
    expect(await stack.rows(me.appId)).toMatchObject([{ status: 'needs_reconnect' }]);
  });

  test('begins again at the page, and not with a sign-in, after a refused callback', async () => {
    const me = await deadGrant();
    const callback = await me.visitor.consent(me.url, { user: me.user, workspace: 'team' });
    me.visitor.cookies.clear();
    expect((await me.visitor.visit(callback)).text).toContain('href="/">Try again');
  });

  test('cannot be found by a release that would take it for a sign-in', async () => {
    const me = await deadGrant();
    const state = new URL((await me.visitor.visit(me.url)).location).searchParams.get('state');
    expect(await stack.sql('SELECT FROM flows WHERE state_hash = $1', [hash('sha256', state)])).toEqual([]);
  });

  test('stores nothing if the application has disconnected it meanwhile', async () => {
    const me = await deadGrant();
    const callback = await me.visitor.consent(me.url, { user: me.user, workspace: 'team' });
    await stack.api().delete(userPath(me.appId, '/connections/osc')).expect(204);
    expect((await me.visitor.visit(callback)).location).toBe(`${stack.url}/?error=disconnected`);
    expect(await stack.rows(me.appId)).toEqual([]);
  });
});

test('signing out on the page that asks first leads back to the application', async () => {
  const me = await stack.signIn();
  const url = `${stack.url}/auth/signout`;
  const { text } = await me.visitor.visit(`${url}?return_to=${APP}/bye`);
  await me.visitor.visit(url, { method: 'POST', body: formIn(text), headers: { origin: stack.url } });
  expect(await page(me)).toMatch(new RegExp(`You are signed out[^]*href="${APP}/bye"`));
});
