import { createHash } from 'node:crypto';
import { APP, uniqueName, useStack } from '../support/stack.js';
import { consentAt, ticketIn, Visitor } from '../support/visitor.js';

const stack = useStack({ sandbox: { behaviour: 'guide' } });
const NONCE = 'a-nonce-of-sufficient-length';
const signInUrl = (parameters = {}) => `${stack.url}/auth/signin?${new URLSearchParams(parameters)}`;
const sessionOf = (visitor, headers = {}) =>
  visitor.visit(`${stack.url}/auth/session`, { headers: { accept: '*/*', ...headers } });
const post = (visitor, path, headers) =>
  visitor.visit(stack.url + path, { method: 'POST', headers: { accept: '*/*', ...headers } });

describe('signing in', () => {
  test('stores the grant under the OSC user, and gives the browser a session', async () => {
    const { userId, user, workspace, visitor } = await stack.signIn();

    const { body } = await stack.token(userId).expect(200).expect('cache-control', 'no-store');
    expect(stack.sandbox.inspect(body.accessToken)).toMatchObject({ userId: user, workspace });
    expect(body).toMatchObject({
      tokenType: 'Bearer',
      userId,
      provider: 'osc',
      workspace,
      scopes: ['claudeai'],
    });
    expect(Math.abs(Date.parse(body.expiresAt) - Date.now() - body.expiresIn * 1000)).toBeLessThan(30_000);
    expect(Date.parse(body.expiresAt)).toBeLessThanOrEqual(
      stack.sandbox.inspect(body.accessToken).expiresAtMs,
    );
    expect(JSON.parse((await sessionOf(visitor)).text)).toMatchObject({
      userId,
      workspace,
      connections: [{ status: 'active', workspace, lastError: null }],
    });
  });

  test('uses PKCE S256, and a redirect URI that no header can change', async () => {
    const visitor = new Visitor();
    const start = await visitor.visit(signInUrl(), { headers: { 'x-forwarded-host': 'evil.example' } });
    const parameters = new URL(start.location).searchParams;
    await visitor.visit(await consentAt(start.location));

    expect(parameters.get('redirect_uri')).toBe(`${stack.url}/auth/callback`);
    expect(parameters.get('code_challenge_method')).toBe('S256');
    const challenges = stack.sandbox
      .secrets()
      .map((secret) => createHash('sha256').update(secret).digest('base64url'));
    expect(challenges).toContain(parameters.get('code_challenge'));
    expect(start.setCookies[0]).toMatch(/; HttpOnly; SameSite=Lax$/);
  });

  test('never merges two people whose PATs name nobody', async () => {
    const sessions = [];
    for (const visitor of [new Visitor(), new Visitor()]) {
      await visitor.complete(signInUrl(), { user: '', workspace: 'shared-team' });
      sessions.push(JSON.parse((await sessionOf(visitor)).text));
    }
    expect(sessions[0].userId).not.toBe(sessions[1].userId);
    expect(sessions.map(({ connections }) => connections.length)).toEqual([1, 1]);
  });

  test('keeps one connection per workspace, and asks which is meant', async () => {
    const { user, userId } = await stack.signIn(uniqueName(), 'one');
    await stack.signIn(user, 'two');
    await stack.signIn(user, 'two');

    const { body } = await stack.token(userId).expect(409);
    expect(body).toMatchObject({ code: 'workspace_required', workspaces: ['one', 'two'] });
    const chosen = await stack.token(userId, { workspace: 'two' }).expect(200);
    expect(stack.sandbox.inspect(chosen.body.accessToken).workspace).toBe('two');
  });

  test('returns a denial to the same URL, with its query and fragment, and stores nothing', async () => {
    const user = uniqueName();
    const url = signInUrl({ return_to: `${APP}/a?x=1%202&y=a+b&error=old#top`, nonce: NONCE });
    const { location } = await new Visitor().complete(url, { user, decision: 'deny' });

    expect(location).toBe(`${APP}/a?x=1%202&y=a+b&error=access_denied#top`);
    await stack.token(`osc:${user}`).expect(404);
  });

  test("leaves the application's own ticket parameter alone, unless the flow gives one", async () => {
    const returnTo = `${APP}/help?ticket=T-55`;
    expect((await new Visitor().complete(signInUrl({ return_to: returnTo }))).location).toBe(returnTo);
    const denied = await new Visitor().complete(signInUrl({ return_to: returnTo, nonce: NONCE }), {
      decision: 'deny',
    });
    expect(denied.location).toBe(`${APP}/help?error=access_denied`);
  });

  test('returns with an error when the exchange fails', async () => {
    stack.sandbox.addFault({ kind: 'reply', status: 503 });
    const { location } = await new Visitor().complete(signInUrl({ return_to: APP }));
    expect(location).toBe(`${APP}/?error=provider_unavailable`);
  });

  test.each([
    '//evil.example',
    'https://app.example.com.evil.example',
    'https://app.example.com@evil.example',
    '/\\evil.example',
    '/\t/evil.example',
    'http://app.example.com',
    'javascript:alert(1)',
    'blob:https://app.example.com/1',
  ])('refuses return_to=%j', async (returnTo) => {
    const reply = await new Visitor().visit(signInUrl({ return_to: returnTo }));
    expect([reply.status, reply.location]).toEqual([400, null]);
    expect(reply.text).toContain('ALLOWED_RETURN_ORIGINS');
  });
});

describe('the callback', () => {
  test('lets two tabs finish in either order, even when both began without a cookie', async () => {
    const visitor = new Visitor();
    const [a, b] = await Promise.all(
      ['/a', '/b'].map((path) => visitor.consent(signInUrl({ return_to: APP + path }))),
    );
    expect((await visitor.visit(b)).location).toBe(`${APP}/b`);
    expect((await visitor.visit(a)).location).toBe(`${APP}/a`);
  });

  test('does not pile up cookies', async () => {
    const visitor = new Visitor();
    for (let count = 0; count < 5; count++) await visitor.visit(signInUrl());
    expect(visitor.cookies.size).toBe(1);
  });

  test('exchanges the code once when it arrives three times, and gives all the same outcome', async () => {
    const visitor = new Visitor();
    const callback = await visitor.consent(signInUrl({ return_to: APP, nonce: NONCE }));
    stack.sandbox.resetStats();
    const replies = [
      ...(await Promise.all([visitor.visit(callback), visitor.visit(callback)])),
      await visitor.visit(callback),
    ];

    expect(stack.sandbox.stats().tokenRequests).toBe(1);
    expect(ticketIn(replies[0].location)).toBeTruthy();
    expect(new Set(replies.map(({ location, setCookies }) => location + setCookies)).size).toBe(1);
  });

  test.each([{ user: 'bob' }, { decision: 'deny' }])(
    'says that a second answer, %j, is one too many, and still repeats the first',
    async (second) => {
      const visitor = new Visitor();
      const { location: consentUrl } = await visitor.visit(signInUrl({ return_to: APP }));
      const callback = await consentAt(consentUrl);
      await visitor.visit(callback);

      const page = await visitor.visit(await consentAt(consentUrl, second));
      expect(page).toMatchObject({ status: 400, text: expect.stringContaining('This step is used') });
      expect(page.text).toContain(
        `href="/auth/signin?return_to=${encodeURIComponent(`${APP}/`)}">Start again`,
      );
      expect((await visitor.visit(callback)).location).toBe(`${APP}/`);
      expect(JSON.parse((await sessionOf(visitor)).text).userId).toBe('osc:alice');
    },
  );

  test('takes an Allow after a Deny, and repeats it', async () => {
    const visitor = new Visitor();
    const { location: consentUrl } = await visitor.visit(signInUrl({ return_to: APP }));
    await visitor.visit(await consentAt(consentUrl, { decision: 'deny' }));
    const callback = await consentAt(consentUrl);
    for (const each of [callback, callback]) expect((await visitor.visit(each)).location).toBe(`${APP}/`);
  });

  test('leaves a message for its own browser, once, and the address alone shows none', async () => {
    const visitor = new Visitor();
    const { location } = await visitor.complete(signInUrl({ return_to: '/?tab=1' }), { decision: 'deny' });
    expect((await visitor.visit(location)).text).toContain('Access was not granted');
    for (const url of [location, `${stack.url}/?error=x&error_description=Call+555`])
      expect((await visitor.visit(url)).text).not.toMatch(/role="alert"|Call 555/);
  });

  test('is refused in another browser, before and after the real one finishes', async () => {
    const [owner, stranger] = [new Visitor(), new Visitor()];
    await stranger.visit(signInUrl());
    const callback = await owner.consent(signInUrl());

    expect(await stranger.visit(callback)).toMatchObject({
      status: 400,
      text: expect.stringContaining('another browser'),
    });
    expect((await owner.visit(callback)).status).toBe(302);
    expect(await stranger.visit(callback)).toMatchObject({ status: 400, setCookies: [] });
  });

  test('turns a cross-site POST into the GET form', async () => {
    const visitor = new Visitor();
    const { searchParams } = new URL(await visitor.consent(signInUrl({ return_to: APP })));
    const posted = await new Visitor().visit(
      `${stack.url}/auth/callback?state=${searchParams.get('state')}`,
      {
        method: 'POST',
        body: new URLSearchParams({ error: 'access_denied' }),
      },
    );
    expect(posted.status).toBe(303);
    expect((await visitor.visit(posted.location)).location).toBe(`${APP}/?error=access_denied`);
  });

  test('is refused with an unknown or expired state, on a page that offers another try', async () => {
    const visitor = new Visitor();
    const callback = await visitor.consent(signInUrl());
    await stack.sql(`UPDATE flows SET expires_at = now() - interval '1 s'`);
    for (const url of [callback, `${stack.url}/auth/callback?code=1&state=2`, `${stack.url}/auth/callback`]) {
      expect(await visitor.visit(url)).toMatchObject({
        status: 400,
        text: expect.stringContaining('href="/auth/signin"'),
      });
    }
  });

  test("shows the provider's words as text", async () => {
    const visitor = new Visitor();
    const callback = await visitor.consent(signInUrl(), { decision: 'deny' });
    const url = new URL(callback);
    url.searchParams.set('error_description', '<script>alert(1)</script>');
    const page = await visitor.visit((await visitor.visit(url.href)).location);

    expect(page.text).toContain('&lt;script&gt;alert(1)&lt;/script&gt;');
    expect(page.text).not.toContain('<script');
    expect(page.headers.get('content-security-policy')).toContain("default-src 'none'");
  });
});

describe('a sign-in ticket', () => {
  async function ticketFor(user) {
    const { location } = await new Visitor().complete(signInUrl({ return_to: APP, nonce: NONCE }), { user });
    expect(location).not.toContain(NONCE);
    return ticketIn(location);
  }

  test('tells the backend who signed in, once', async () => {
    const ticket = await ticketFor('carol');
    const replies = await Promise.all([1, 2, 3].map(() => stack.redeem({ ticket, nonce: NONCE })));
    expect(replies.map(({ body }) => body.userId ?? body.code).sort()).toEqual([
      'invalid_ticket',
      'invalid_ticket',
      'osc:carol',
    ]);
  });

  test.each([{ nonce: 'the-nonce-of-another-browser' }, { userId: 'osc:carol' }])(
    'is burnt by %j',
    async (proof) => {
      const ticket = await ticketFor('carol');
      expect((await stack.redeem({ ticket, ...proof }).expect(403)).body.code).toBe('ticket_mismatch');
      await stack.redeem({ ticket, nonce: NONCE }).expect(400);
    },
  );

  test('lasts five minutes', async () => {
    const ticket = await ticketFor('carol');
    await stack.sql(`UPDATE flows SET expires_at = expires_at - interval '5 minutes'`);
    await stack.redeem({ ticket, nonce: NONCE }).expect(400);
  });

  test('needs a nonce of 16 characters', async () => {
    expect(await new Visitor().visit(signInUrl({ nonce: 'short' }))).toMatchObject({ status: 400 });
  });
});

describe('the session', () => {
  test('can be read with credentials from allowed origins only', async () => {
    const { visitor } = await stack.signIn();
    const allowed = await sessionOf(visitor, { origin: APP });
    expect(allowed.headers.get('access-control-allow-origin')).toBe(APP);
    expect(allowed.headers.get('access-control-allow-credentials')).toBe('true');
    expect(
      (await sessionOf(visitor, { origin: 'https://evil.example' })).headers.has(
        'access-control-allow-origin',
      ),
    ).toBe(false);
    const preflight = await visitor.visit(`${stack.url}/auth/signout`, {
      method: 'OPTIONS',
      headers: { origin: APP },
    });
    expect([preflight.status, preflight.headers.get('access-control-allow-methods')]).toEqual([
      204,
      'GET, POST',
    ]);
  });

  test('ends for good at sign-out, which keeps the grant', async () => {
    const { visitor, userId } = await stack.signIn();
    const cookies = new Map(visitor.cookies);
    expect((await post(visitor, '/auth/signout', { origin: APP })).status).toBe(204);
    visitor.cookies = cookies;
    expect((await sessionOf(visitor)).status).toBe(401);
    await stack.token(userId).expect(200);
  });

  test('disconnects its own workspace and no other', async () => {
    const { user, userId } = await stack.signIn(uniqueName(), 'one');
    const { visitor } = await stack.signIn(user, 'two');
    await post(visitor, '/auth/disconnect', { origin: stack.url });
    expect((await stack.token(userId).expect(200)).body.workspace).toBe('one');
  });

  test.each([{ origin: 'https://evil.example' }, { origin: 'null' }, {}])(
    'cannot be ended with %j',
    async (headers) => {
      const { visitor, userId } = await stack.signIn();
      expect((await post(visitor, '/auth/disconnect', headers)).status).toBe(403);
      await stack.token(userId).expect(200);
    },
  );

  test.each(['/auth/signout', '/auth/disconnect'])(
    'is ended by %s only if it is the expected one',
    async (path) => {
      const { visitor, userId } = await stack.signIn(uniqueName(), 'åsa 100%');
      const expecting = (user, workspace) =>
        post(visitor, path, {
          origin: APP,
          'broker-expected-user': encodeURIComponent(user),
          'broker-expected-workspace': encodeURIComponent(workspace),
        });
      for (const reply of [await expecting('osc:other', 'åsa 100%'), await expecting(userId, 'other')])
        expect([reply.status, JSON.parse(reply.text).code]).toEqual([409, 'session_changed']);
      await stack.token(userId).expect(200);
      expect((await expecting(userId, 'åsa 100%')).status).toBe(204);
    },
  );

  test('ends when the same browser signs in again', async () => {
    const { visitor } = await stack.signIn();
    const cookies = new Map(visitor.cookies);
    await visitor.complete(signInUrl(), { workspace: 'second' });
    visitor.cookies = cookies;
    expect((await sessionOf(visitor)).status).toBe(401);
  });

  test('expires', async () => {
    const { visitor } = await stack.signIn();
    await stack.sql('UPDATE sessions SET expires_at = now()');
    expect((await sessionOf(visitor)).status).toBe(401);
  });
});
