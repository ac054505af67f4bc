import { userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const stack = useStack();
const stats = () => stack.sandbox.stats();
const settled = (userId, condition) => until(async () => condition(await stack.connection(userId)));
const row = async (userId) => (await stack.rows(userId))[0];

beforeEach(async () => {
  await until(
    async () => (await stack.sql('SELECT 1 FROM connections WHERE lease_id IS NOT NULL')).length === 0,
  );
  await stack.sql('DELETE FROM connections');
  stack.sandbox.configure({ accessTokenSeconds: 3600, reuseGraceSeconds: 0 });
  // An answered refresh, so that one test's failures do not count towards an outage in the next.
  await stack.forceRefresh(await stack.importUser());
  stack.sandbox.resetStats();
});

describe('the schedule', () => {
  test('plans a refresh between 50% and 70% of the lifetime', async () => {
    const { userId } = await stack.signIn();
    const { refresh_at, expires_at } = await row(userId);
    expect(expires_at - refresh_at).toBeGreaterThanOrEqual(0.3 * 3_600_000);
    expect(expires_at - refresh_at).toBeLessThanOrEqual(0.5 * 3_600_000);
  });

  test('keeps a 5-second token fresh with no caller', async () => {
    stack.sandbox.configure({ accessTokenSeconds: 5 });
    const { userId } = await stack.signIn();
    await until(() => stats().refreshes >= 2);
    const { body } = await stack.token(userId).expect(200);
    expect(stack.sandbox.inspect(body.accessToken).expiresAtMs).toBeGreaterThan(Date.now());
  });

  test('gives up a dead grant and does not try it again; a new sign-in heals it', async () => {
    const { user, userId } = await stack.signIn();
    stack.sandbox.revoke(user);
    await stack.makeDue(userId);
    await settled(userId, ({ status }) => status === 'needs_reconnect');
    expect((await stack.token(userId).expect(409)).body.code).toBe('reconnect_required');
    expect(await row(userId)).toMatchObject({ refresh_at: null, last_error: 'invalid_grant' });

    await stack.signIn(user);
    expect(await stack.connection(userId)).toMatchObject({ status: 'active', lastError: null });
  });

  test('retries a suspended workspace slowly, until it comes back', async () => {
    const { userId, workspace } = await stack.signIn();
    stack.sandbox.setSuspended(workspace, true);
    await stack.makeDue(userId);
    await settled(userId, ({ status }) => status === 'suspended');
    expect((await stack.token(userId).expect(409)).body.code).toBe('workspace_suspended');
    expect((await row(userId)).refresh_at - Date.now()).toBeGreaterThan(60_000);

    stack.sandbox.setSuspended(workspace, false);
    await stack.makeDue(userId);
    await settled(userId, ({ status }) => status === 'active');
  });
});

describe('a caller', () => {
  test('gets a refresh for an expired token that the schedule has missed', async () => {
    const userId = await stack.importUser();
    await stack.sql(`UPDATE connections SET expires_at = now() WHERE user_id = $1`, [userId]);
    expect((await stack.token(userId).expect(200)).body.expiresIn).toBeGreaterThan(3500);
  });

  test('gets the validity asked for, or hears that it cannot be had', async () => {
    const userId = await stack.importUser();
    await stack.sql(`UPDATE connections SET expires_at = now() + interval '10 minutes' WHERE user_id = $1`, [
      userId,
    ]);
    await stack.token(userId, { minValidity: 300 }).expect(200);
    expect((await stack.token(userId, { minValidity: 3601 }).expect(422)).body.code).toBe(
      'min_validity_too_long',
    );
    expect(stats().tokenRequests).toBe(0);
    expect((await stack.token(userId, { minValidity: 900 }).expect(200)).body.expiresIn).toBeGreaterThan(900);
  });

  test('and fifty others who report the same token cause one refresh', async () => {
    const userId = await stack.importUser();
    const rejectedTokenId = (await stack.token(userId)).body.tokenId;
    const report = () =>
      stack.api().post(userPath(userId, '/token/refresh')).send({ rejectedTokenId }).expect(200);
    const replies = [...(await Promise.all(Array.from({ length: 50 }, report))), await report()];
    expect([...new Set(replies.map(({ body }) => body.tokenId))]).toEqual([
      expect.not.stringContaining(rejectedTokenId),
    ]);
    expect(stats().tokenRequests).toBe(1);
  });

  test('cannot cause a storm, by rejecting each token or by minValidity', async () => {
    const userId = await stack.importUser();
    const statuses = [];
    for (let count = 0; count < 5; count++) statuses.push((await stack.forceRefresh(userId)).status);
    expect(statuses).toEqual([200, 200, 200, 429, 429]);

    await stack.sql(`UPDATE connections SET expires_at = now() + interval '50 minutes' WHERE user_id = $1`, [
      userId,
    ]);
    await stack.token(userId, { minValidity: 3500 }).expect(429).expect('retry-after', '30');
    await stack.token(userId).expect(200);
    expect(stats().tokenRequests).toBe(3);
  });

  test('gets what there is during an outage, but never an expired token', async () => {
    const userId = await stack.importUser();
    stack.sandbox.addFault({ kind: 'reply', status: 429, headers: { 'retry-after': '120' } });
    await stack.sql(`UPDATE connections SET expires_at = now() + interval '40 s' WHERE user_id = $1`, [
      userId,
    ]);
    expect((await stack.token(userId).expect(200)).body.expiresIn).toBeLessThan(40);
    await stack.token(userId, { minValidity: 50 }).expect(503);

    await stack.sql(`UPDATE connections SET expires_at = now() WHERE user_id = $1`, [userId]);
    const { body, headers } = await stack.token(userId).expect(503);
    expect(body.code).toBe('provider_unavailable');
    expect(Number(headers['retry-after'])).toBeGreaterThan(90);
    expect(stats().tokenRequests).toBe(1);
  });
});

describe('a reply', () => {
  async function refreshWith(fault) {
    const userId = await stack.importUser();
    stack.sandbox.addFault({ ...fault, userId });
    return { userId, reply: await stack.forceRefresh(userId) };
  }

  test.each([
    ['with expires_in as text', { body: { expires_in: '1800' } }, 1800],
    ["without expires_in counts the JWT's exp", { body: { expires_in: null } }, 3600],
    ["with expires_in 0 counts the JWT's exp", { body: { expires_in: 0 } }, 3600],
    ['without a refresh token keeps the old one', { body: { refresh_token: null } }, 3600],
    ['that is form-encoded', { form: true }, 3600],
    ['with an odd token type and scope', { body: { token_type: 'mac', scope: 5 } }, 3600],
  ])('%s', async (_name, fault, seconds) => {
    const { userId, reply } = await refreshWith({ kind: 'rewrite', times: 1, ...fault });
    expect(Math.abs(reply.body.expiresIn - seconds)).toBeLessThan(30);
    expect((await stack.forceRefresh(userId)).status).toBe(200);
  });

  test.each([
    ['with no time left', { body: { expires_in: 0.5 } }],
    ['without an access token', { body: { access_token: null } }],
    ['with status 500', { status: 500 }],
  ])('%s has its refresh token saved', async (_name, fault) => {
    const { userId, reply } = await refreshWith({ kind: 'rewrite', times: 1, ...fault });
    expect(reply.status).toBe(503);
    await stack.makeDue(userId);
    await settled(userId, ({ lastError }) => lastError === null);
    expect(stats().refreshTokensReused).toBe(0);
  });

  test('with no time left for ever causes no tight loop', async () => {
    const startedAt = performance.now();
    const { userId } = await refreshWith({ kind: 'rewrite', body: { expires_in: 0.5 } });
    for (let count = 0; count < 10; count++) await stack.token(userId).expect(503);
    // The schedule does retry, after half a second at the least.
    expect(stats().tokenRequests).toBeLessThanOrEqual(1 + (performance.now() - startedAt) / 500);
  });

  test('of 200 with invalid_grant is a dead grant', async () => {
    const { reply } = await refreshWith({ kind: 'reply', status: 200, body: { error: 'invalid_grant' } });
    expect(reply.body.code).toBe('reconnect_required');
  });

  test.each([
    ['html_reply', { kind: 'reply', status: 502, body: '<html>Bad gateway</html>' }],
    ['html_reply', { kind: 'reply', status: 403, body: '<html>Blocked</html>' }],
    ['invalid_grant', { kind: 'reply', status: 500, body: { error: 'invalid_grant' } }],
    ['invalid_request', { kind: 'reply', status: 400, body: { error: 'invalid_request' } }],
    ['http_307', { kind: 'reply', status: 307, body: '', headers: { location: '/api/connect/token' } }],
    ['reply_too_large', { kind: 'reply', status: 200, body: 'x'.repeat(300_000) }],
    ['connection_lost', { kind: 'reset' }],
  ])('that ends in %s shows in lastError and costs no grant', async (code, fault) => {
    const { userId, reply } = await refreshWith(fault);
    expect(reply.status).toBe(503);
    await settled(userId, ({ status, lastError }) => status === 'active' && lastError?.code === code);
    stack.sandbox.clearFaults();
    await stack.makeDue(userId);
    await settled(userId, ({ lastError }) => lastError === null);
  });

  test('that is lost is asked for again at once, inside the grace window', async () => {
    stack.sandbox.configure({ reuseGraceSeconds: 30 });
    const { reply } = await refreshWith({ kind: 'lose-reply', times: 1 });
    expect([reply.status, stats().tokenRequests]).toEqual([200, 2]);
  });

  test('that is lost, with no grace window, is reported as such', async () => {
    const { userId } = await refreshWith({ kind: 'lose-reply', times: 1 });
    expect(await stack.connection(userId)).toMatchObject({
      status: 'needs_reconnect',
      lastError: { code: 'reply_lost' },
    });
  });

  test('that is lost behind a 524 is reported as such', async () => {
    const body = { access_token: null, refresh_token: '' };
    const { userId } = await refreshWith({ kind: 'rewrite', status: 524, body, times: 1 });
    expect((await stack.connection(userId)).lastError.code).toBe('reply_lost');
  });

  test('that never had a refresh token is served until it expires', async () => {
    stack.sandbox.addFault({ kind: 'rewrite', body: { refresh_token: null }, times: 1 });
    const { userId } = await stack.signIn();
    await stack.sql(`UPDATE connections SET expires_at = now() + interval '30 s' WHERE user_id = $1`, [
      userId,
    ]);
    await stack.token(userId).expect(200);
    await stack.makeDue(userId, { expired: true });
    expect((await stack.token(userId).expect(409)).body.code).toBe('reconnect_required');
    await settled(userId, ({ lastError }) => lastError?.code === 'no_refresh_token');
  });
});

describe('during a refresh', () => {
  let metricsKey;
  beforeAll(async () => {
    metricsKey = (await stack.createKey({ name: 'prometheus', scopes: ['metrics:read'] })).key;
  });

  /** A refresh is counted once its result has been saved or dropped. */
  async function refreshesCounted() {
    const { text } = await stack.api(metricsKey).get('/metrics').expect(200);
    return Number(/^osc_broker_refreshes_total.*outcome="ok"\} (\d+)/m.exec(text)[1]);
  }

  async function startHeldRefresh() {
    const { user, userId } = await stack.signIn();
    const before = await refreshesCounted();
    const held = stack.sandbox.holdNextReply({ userId: user });
    await stack.makeDue(userId);
    await held.reached;
    const finish = () => {
      held.release();
      return until(async () => (await refreshesCounted()) > before);
    };
    return { user, userId, finish };
  }

  test('a disconnect wins', async () => {
    const { userId, finish } = await startHeldRefresh();
    await stack.api().delete(userPath(userId, '/connections/osc')).expect(204);
    await finish();
    await stack.token(userId).expect(404);
  });

  test('of an import, an erasure wins', async () => {
    const { refreshToken } = stack.sandbox.issueGrant({ userId: 'leaver', workspace: 'w' });
    const held = stack.sandbox.holdNextReply({ userId: 'leaver' });
    const importing = stack.api().put(userPath('leaver', '/connections/osc')).send({ refreshToken }).then();
    await held.reached;
    await stack.api().delete(userPath('leaver')).expect(204);
    held.release();
    expect([(await importing).status, await stack.rows('leaver')]).toEqual([404, []]);
  });

  test('a new sign-in wins', async () => {
    const { user, userId, finish } = await startHeldRefresh();
    await stack.signIn(user);
    const { tokenId } = (await stack.token(userId).expect(200)).body;
    await finish();
    expect((await stack.token(userId)).body.tokenId).toBe(tokenId);
  });
});
