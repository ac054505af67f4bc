// Page links, and what the user does on their page about one service.
import { APP, uniqueName, userPath, useStack } from '../support/stack.js';
import { ADSERVER, connectAs, instancesOf, pageLink } from '../support/users-page.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const stack = useStack({ env: { ACCOUNT_URL: `${APP}/account` } });
const keys = {};
beforeAll(async () => {
  await stack
    .admin()
    .post('/v1/apps')
    .send({ name: 'studio', accountUrl: 'https://studio.example/me' })
    .expect(201);
  for (const [name, fields] of Object.entries({
    web: { scopes: ['access:manage', 'proxy'] },
    portal: { scopes: ['access:manage'] },
    agent: { scopes: ['proxy'] },
    studio: { scopes: ['access:manage', 'connections:write'], app: 'studio' },
  }))
    keys[name] = (await stack.createKey({ name, ...fields })).key;
});

const post = (visitor, url, fields = {}, origin = stack.url) =>
  visitor.visit(new URL(url, stack.url).href, {
    method: 'POST',
    body: new URLSearchParams(fields),
    headers: { origin },
  });
const home = async (visitor) => (await visitor.visit(stack.url)).text;
const idOf = async (userId) => (await stack.rows(userId))[0].id;
const stopsOf = async (userId) => (await stack.api(keys.portal).get(userPath(userId, '/stops'))).body.items;

async function openedBy(service, userId, visitor = new Visitor()) {
  await post(visitor, await pageLink(stack, keys[service], userId));
  return visitor;
}

async function press(visitor, action, userId, service, more = {}) {
  const [stop] = await stopsOf(userId);
  const fields = { id: await idOf(userId), service, stoppedAt: stop?.createdAt ?? '', ...more };
  await post(visitor, `/auth/services/${action}`, fields);
  return (await stopsOf(userId)).map((each) => each.service);
}

describe('a page link', () => {
  test('shows a scanner nothing, opens once, and survives a double click and Back', async () => {
    const { userId, workspace } = await connectAs(stack);
    const url = await pageLink(stack, keys.web, userId, { returnTo: `${APP}/settings` });
    const [scanner, visitor] = [new Visitor(), new Visitor()];
    expect((await scanner.visit(url)).text).not.toMatch(new RegExp(`${userId}|${workspace}`));
    expect((await post(scanner, url, {}, 'https://evil.example')).status).toBe(403);

    await visitor.visit(url);
    for (const reply of await Promise.all([post(visitor, url), post(visitor, url)]))
      expect(reply.status).toBe(303);
    expect(await home(visitor)).toMatch(new RegExp(`href="${APP}/settings"[^]*${workspace}`));
    expect((await visitor.visit(url)).status).toBe(200);
    expect([(await scanner.visit(url)).status, (await post(scanner, url)).status]).toEqual([410, 410]);
  });

  test("reaches one id of one application, and nothing but the user's page", async () => {
    const me = await stack.signIn();
    const { userId: otherId } = await connectAs(stack, uniqueName(), me.user, 'under-another-id');
    const visitor = await openedBy('web', me.userId);
    expect(await home(visitor)).toContain(me.workspace);
    expect(await home(visitor)).not.toContain('under-another-id');
    expect(await press(visitor, 'stop', otherId, 'agent')).toEqual([]);
    expect((await visitor.visit(`${stack.url}/auth/session`)).status).toBe(401);
    expect(await home(await openedBy('studio', me.userId))).toContain('Nothing is connected');
  });

  test('ends after five minutes, its session after thirty, and both with their key or a sign-out', async () => {
    const { userId } = await connectAs(stack);
    const age = (minutes) =>
      stack.sql(
        `UPDATE page_sessions SET expires_at = expires_at - $2 * interval '1 min' WHERE user_id = $1`,
        [userId, minutes],
      );
    const known = async (visitor) => (await visitor.visit(stack.url)).status === 200;
    const [url, visitor] = [await pageLink(stack, keys.web, userId), await openedBy('web', userId)];
    await age(5);
    expect([(await post(new Visitor(), url)).status, await known(visitor)]).toEqual([410, true]);
    await age(25);
    expect(await known(visitor)).toBe(false);

    const leaked = await stack.createKey({ name: 'leaked', scopes: ['access:manage'] });
    await post(visitor, await pageLink(stack, leaked.key, userId));
    await stack.admin().delete(`/v1/api-keys/${leaked.id}`).expect(204);
    expect(await known(visitor)).toBe(false);

    await openedBy('web', userId, visitor);
    const copy = Object.assign(new Visitor(), { cookies: new Map(visitor.cookies) });
    await visitor.visit((await stack.api().post('/v1/sign-out-links').send({ userId })).body.url);
    expect(await known(copy)).toBe(false);
  });

  test('ends when its key expires, or its entry has left the callers file', async () => {
    const { userId } = await connectAs(stack);
    const { id, key } = await stack.createKey({ name: 'brief', scopes: ['access:manage'] });
    const [expired, removed] = [new Visitor(), await openedBy('web', userId)];
    const unopened = await pageLink(stack, key, userId);
    await post(expired, await pageLink(stack, key, userId));
    await stack.sql('UPDATE api_keys SET expires_at = now() WHERE id = $1', [id]);
    await stack.sql(`UPDATE page_sessions SET api_key_id = NULL WHERE user_id = $1 AND linked_by = 'web'`, [
      userId,
    ]);
    const replies = [expired.visit(stack.url), removed.visit(stack.url), post(new Visitor(), unopened)];
    expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([302, 302, 410]);
  });

  test("takes the place of the browser's earlier one, which does not come back after a sign-out", async () => {
    const { userId } = await connectAs(stack);
    const [earlier, visitor] = [await pageLink(stack, keys.web, userId), new Visitor()];
    await post(visitor, earlier);
    await openedBy('web', userId, visitor);
    await post(visitor, '/auth/leave');
    expect((await post(visitor, earlier)).status).toBe(410);
  });

  test("leads on to a service's activity, if that was wanted after the session had ended", async () => {
    const { userId } = await connectAs(stack);
    const wanted = `${stack.url}/auth/services/activity?id=${await idOf(userId)}&service=agent&show=reads`;
    const visitor = new Visitor();
    expect((await visitor.visit(wanted)).location).toBe(`${APP}/account`);
    expect((await post(visitor, await pageLink(stack, keys.web, userId))).location).toBe(wanted);
  });

  test('is refused for a foreign returnTo, and past a hundred that are unopened', async () => {
    const create = (body) => stack.api(keys.web).post(userPath('flooded', '/page-links')).send(body);
    await create({ returnTo: 'https://evil.example/' }).expect(400);
    await stack.sql(`INSERT INTO page_sessions (id_hash, user_id, expires_at, linked_by)
      SELECT 'link:' || n, 'flooded', now() + interval '1 min', 'web' FROM generate_series(1, 100) n`);
    await create({}).expect(429);
  });

  test("an unknown browser goes to its application's accountUrl, and then on to the page that it wanted", async () => {
    const visitor = new Visitor();
    expect((await visitor.visit(stack.url)).location).toBe(`${APP}/account`);
    expect((await visitor.visit(`${stack.url}/?app=studio`)).location).toBe('https://studio.example/me');
    const { location } = await post(visitor, await pageLink(stack, keys.studio, 'u'));
    expect(location).toBe(`${stack.url}/?app=studio`);
    await post(visitor, '/auth/leave');
    expect(await home(visitor)).toMatch(/You are signed out[^]*href="https:\/\/studio.example\/me"/);
  });
});

describe('a stop on the page', () => {
  test("is lifted by another service's link or by the user's sign-in, and not by the stopped service's link", async () => {
    const { userId, user } = await connectAs(stack);
    const own = await openedBy('web', userId);
    expect(await press(own, 'stop', userId, 'web')).toEqual(['web']);
    expect(await press(own, 'resume', userId, 'web')).toEqual(['web']);
    expect(await press(await openedBy('portal', userId), 'resume', userId, 'web')).toEqual([]);
    await press(own, 'stop', userId, 'web');
    expect(await press((await stack.signIn(user)).visitor, 'resume', userId, 'web')).toEqual([]);
  });

  test("is not lifted by an OSC account that the service has put under the user's id", async () => {
    const [{ userId, user, workspace }, impostor] = [await connectAs(stack), await stack.signIn()];
    await press(await openedBy('web', userId), 'stop', userId, 'agent');
    await connectAs(stack, userId, impostor.user, workspace);
    expect(await press(impostor.visitor, 'resume', userId, 'agent')).toEqual(['agent']);
    await stack.api(keys.portal).delete(userPath(userId, '/stops/agent')).expect(204);

    await connectAs(stack, userId, impostor.user, 'planted-before');
    await connectAs(stack, userId, user, workspace);
    const { visitor } = await stack.signIn(user);
    const grantIn = async (name) => ({
      id: (await stack.rows(userId)).find((row) => row.workspace === name).id,
    });
    await press(visitor, 'stop', userId, 'agent', await grantIn(workspace));
    expect(await press(impostor.visitor, 'resume', userId, 'agent', await grantIn('planted-before'))).toEqual(
      ['agent'],
    );
    expect(await press(visitor, 'resume', userId, 'agent', await grantIn(workspace))).toEqual([]);
  });

  test('is not lifted by the link of another service that is stopped too', async () => {
    const { userId } = await connectAs(stack);
    const visitor = await openedBy('web', userId);
    for (const service of ['agent', 'web']) await press(visitor, 'stop', userId, service);
    expect(await press(visitor, 'resume', userId, 'agent')).toEqual(['agent', 'web']);
  });

  test('acts only on a service, and on a stop, that the page has shown', async () => {
    const { userId } = await connectAs(stack);
    const visitor = await openedBy('portal', userId);
    expect(await press(visitor, 'stop', userId, 'invented')).toEqual([]);
    await press(visitor, 'stop', userId, 'agent');
    expect(await press(visitor, 'resume', userId, 'agent', { stoppedAt: new Date(0).toISOString() })).toEqual(
      ['agent'],
    );
    expect(await home(visitor)).toContain('Nothing was changed');
  });

  test('says where the service can still act under another id', async () => {
    const me = await stack.signIn();
    const { userId } = await connectAs(stack, uniqueName(), me.user, 'elsewhere');
    await press(me.visitor, 'stop', me.userId, 'agent');
    expect(await home(me.visitor)).toContain(`It can still act in elsewhere from ${userId}`);
    await press(me.visitor, 'stop', userId, 'agent');
    expect(await home(me.visitor)).toContain('It can no longer act for you.');
  });

  test('sends the user to a sign-in only if that could lift it', async () => {
    const { userId, user, workspace } = await connectAs(stack);
    const own = await openedBy('web', userId);
    await press(own, 'stop', userId, 'web');
    expect(await home(own)).toContain('/auth/identify');
    await connectAs(stack, userId, user, workspace);
    expect(await press((await stack.signIn(user)).visitor, 'resume', userId, 'web')).toEqual(['web']);
    expect(await home(own)).not.toContain('/auth/identify');
  });
});

describe('a job on the page', () => {
  const mint = async (service, userId, name) =>
    (
      await stack
        .api(keys[service])
        .post(userPath(userId, '/keys'))
        .send({ name, scopes: ['proxy'] })
    ).body;

  test('is ended though a hundred newer ones have pushed it off the list, but not as another service', async () => {
    const { userId } = await connectAs(stack);
    const [job, visitor] = [await mint('agent', userId), await openedBy('portal', userId)];
    await stack.sql(
      `INSERT INTO user_keys (key_hash, user_hash, minter_id, api_key_id, caller, expires_at)
       SELECT key_hash || n, user_hash, minter_id, api_key_id, caller, expires_at
       FROM user_keys, generate_series(1, 100) n WHERE user_hash = sha256(convert_to($1, 'UTF8'))`,
      [userId],
    );
    await press(visitor, 'end-job', userId, 'web', { job: job.id });
    await instancesOf(stack, job.key, userId).list().expect(200);
    await press(visitor, 'end-job', userId, 'agent', { job: job.id });
    await instancesOf(stack, job.key, userId).list().expect(401);
  });

  test('is not listed under a connection that was made after a disconnect, which it cannot reach', async () => {
    const { userId, user } = await connectAs(stack);
    await mint('agent', userId, 'from-before');
    await stack.api().delete(userPath(userId, '/connections/osc')).expect(204);
    await connectAs(stack, userId, user);
    await mint('agent', userId, 'from-after');
    expect((await home(await openedBy('portal', userId))).match(/(?<=<bdi>)from-\w+/g)).toEqual([
      'from-after',
    ]);
  });
});

describe('leaving', () => {
  async function withInstances(...names) {
    const { userId, user, workspace } = await connectAs(stack);
    const instances = instancesOf(stack, keys.agent, userId);
    for (const name of names) expect((await instances.create(name)).status).toBe(200);
    const sibling = instancesOf(
      stack,
      keys.agent,
      (await connectAs(stack, uniqueName(), user, workspace)).userId,
    );
    const id = await idOf(userId);
    const confirm = (visitor, ...ticked) =>
      post(visitor, '/auth/grants/disconnect', [
        ['id', id],
        ...ticked.map((name) => ['delete', `${ADSERVER}/${name}`]),
      ]);
    const ask = async (visitor) => (await visitor.visit(`${stack.url}/auth/grants/disconnect?id=${id}`)).text;
    return { userId, user, sibling, ask, confirm };
  }

  test('offers what this connection created and still runs, and deletes only what is ticked', async () => {
    const { userId, sibling, ask, confirm } = await withInstances('kept', 'ticked', 'gone');
    await sibling.create('theirs');
    await sibling.delete('gone');
    const visitor = await openedBy('portal', userId);
    const offered = [...(await ask(visitor)).matchAll(/name="delete" value=".*?\/(\w+)"/g)].map(
      ([, name]) => name,
    );
    expect(offered.sort()).toEqual(['kept', 'ticked']);
    expect(await home(visitor)).not.toContain('The user');
    await confirm(visitor, 'ticked', 'theirs');
    expect([await sibling.names(), await stack.rows(userId)]).toEqual([['welcome', 'kept', 'theirs'], []]);
  });

  test('stays connected if OSC fails to delete, and can still be done without deleting', async () => {
    const { userId, ask, confirm } = await withInstances('stuck');
    const visitor = await openedBy('portal', userId);
    stack.sandbox.addFault({ endpoint: 'platform', kind: 'reply', status: 500, body: {} });
    expect(await ask(visitor)).toMatch(/stuck<\/strong>.* may still run/);
    await confirm(visitor, 'stuck');
    expect(await home(visitor)).toMatch(/Still connected[^]*could not be deleted: stuck/);
    await confirm(visitor);
    expect(await stack.rows(userId)).toEqual([]);
  });

  test('in a second tab does not pass over what is ticked there, or call a new connection disconnected', async () => {
    const { userId, user, ask, confirm } = await withInstances('costly');
    const [id, visitor] = [await idOf(userId), await openedBy('portal', userId)];
    const [, shown] = /name="shown" value="(.*?)"/.exec(await ask(visitor));
    const again = () => post(visitor, '/auth/grants/disconnect', { id, shown, delete: `${ADSERVER}/costly` });
    await confirm(visitor);
    await again();
    expect(await home(visitor)).toContain('Check at OSC whether these still run: costly.');
    await connectAs(stack, userId, user);
    await openedBy('portal', userId, visitor);
    await again();
    expect(await home(visitor)).toContain('Nothing was changed');
  });

  test("deletes nothing for a stopped service's own link", async () => {
    const { userId, sibling, confirm } = await withInstances('safe');
    const visitor = await openedBy('web', userId);
    await press(visitor, 'stop', userId, 'web');
    await confirm(visitor, 'safe');
    expect(await sibling.names()).toContain('safe');
  });
});

test("a grant that another application has imported under the user's own id is on their page", async () => {
  const me = await stack.signIn();
  const grant = stack.sandbox.issueGrant({ userId: me.user, workspace: 'imported' });
  await stack.api(keys.studio).put(userPath(me.userId, '/connections/osc')).send(grant).expect(200);
  expect(await home(me.visitor)).toContain('Disconnect imported from studio');
});

test('a row of activity quotes its job, and says whether the user or a service decided', async () => {
  const { userId } = await connectAs(stack);
  const minting = { name: 'night job', scopes: ['proxy'], needsApproval: ['instance.create'] };
  const { key } = (await stack.api(keys.agent).post(userPath(userId, '/keys')).send(minting)).body;
  const [instances, visitor] = [instancesOf(stack, key, userId), await openedBy('portal', userId)];
  const decision = { decision: 'approve' };

  await post(visitor, (await instances.create('one')).body.approval.url, decision);
  await instances.create('one');
  const { id } = (await instances.create('two')).body.approval;
  await stack
    .api(keys.portal)
    .post(userPath(userId, `/approvals/${id}`))
    .send(decision)
    .expect(200);
  await instances.create('two');

  const { text } = await visitor.visit(
    `${stack.url}/auth/services/activity?id=${await idOf(userId)}&service=agent`,
  );
  expect(text.replace(/<\/?bdi>/g, '').match(/in the job [^<]*decided[^<]*/g)).toEqual([
    'in the job “night job”, decided by portal',
    'in the job “night job”, decided by you',
  ]);
});

test('a row of several reads gives their number once', async () => {
  const { userId } = await connectAs(stack);
  const [instances, visitor] = [instancesOf(stack, keys.agent, userId), await openedBy('portal', userId)];
  const counted = await until(async () => {
    await instances.list().expect(200);
    return /<li><bdi>Listed the instances[^<]* times[^]*?<\/li>/.exec(await home(visitor))?.[0];
  });
  expect(counted.match(/\d+ times/g)).toHaveLength(1);
});
