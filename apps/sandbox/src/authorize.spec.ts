import { CALLBACK, driveSandbox, redirectOf, refused } from '../test/driver.js';

const osc = driveSandbox();

describe('discovery', () => {
  it('has no issuer and odd grant types in the field', async () => {
    const { body } = await osc.discover();
    expect(body.issuer).toBeUndefined();
    expect(body.grant_types_supported).toEqual(['authorization_code', 'client_credentials']);
    expect(body.token_endpoint).toBe(`${osc.sandbox.url}/api/connect/token`);
  });

  it('has an issuer by the guide', async () => {
    osc.sandbox.configure({ behaviour: 'guide' });
    expect((await osc.discover()).body.issuer).toBe(osc.sandbox.url);
  });

  it('can be switched off', async () => {
    osc.sandbox.configure({ discovery: false });
    expect((await osc.discover()).status).toBe(404);
  });
});

describe('registration', () => {
  it('returns no secret and no expiry in the field', async () => {
    const { status, body } = await osc.register();
    expect([status, body.token_endpoint_auth_method]).toEqual([201, 'none']);
    expect([body.client_secret, body.client_secret_expires_at]).toEqual([undefined, undefined]);
  });

  it('returns a secret by the guide, and the expiry on request', async () => {
    osc.sandbox.configure({ behaviour: 'guide', announceClientExpiry: true, dynamicClientSeconds: 100 });
    const { status, body } = await osc.register();
    expect([status, body.client_secret]).toEqual([200, expect.stringMatching(/^osc_secret_[\da-f]{64}$/)]);
    expect(body.client_secret_expires_at).toBeCloseTo(Date.now() / 1000 + 100, -1);
  });

  it.each(['https://app.example/cb', 'http://app.localhost/cb', 'http://127.0.0.2:8/', 'http://[::1]:8/'])(
    'accepts %s',
    async (uri) => expect((await osc.register(uri)).status).toBe(201),
  );

  it.each([
    'http://app.example/cb',
    'http://localhost.example/cb',
    'http://127.0.0.1.example/',
    'https://app.example/#part',
    'myapp://cb',
    '/cb',
  ])('refuses %s', async (uri) => {
    expect(await osc.register(uri)).toMatchObject(refused(400, 'invalid_redirect_uri'));
  });
});

describe('authorization', () => {
  it('shows an escaped consent form that posts back with the same query', async () => {
    const { client_id } = (await osc.register(CALLBACK, '<b>App</b>')).body;
    const path = osc.authorizePath({ client_id });
    const page = await osc.send(path);
    expect(page.text).toContain('Authorize &lt;b&gt;App&lt;/b&gt;');
    expect(page.text).toContain(`action="${path.replaceAll('&', '&amp;')}"`);
    expect(page.text).not.toContain('<script');
    expect(page.headers.get('content-security-policy')).not.toContain('form-action');
  });

  it("redirects with a code and the state, and keeps the callback's own query", async () => {
    const reply = await osc.consent({ redirect_uri: `${CALLBACK}?app=1` });
    expect(reply.status).toBe(303);
    expect(redirectOf(reply)).toEqual({
      app: '1',
      code: expect.stringMatching(/^.{32}$/),
      state: 'the-state',
    });
  });

  it.each([
    ['an unknown client', { client_id: 'nobody' }, {}],
    ['http off loopback', { redirect_uri: 'http://app.example/cb' }, {}],
    ['cli off loopback', { client_id: 'cli', redirect_uri: 'https://app.example/cb' }, {}],
    ['no decision', {}, { decision: undefined }],
    ['no workspace', {}, { workspace: '' }],
  ])('shows an error page for %s', async (_, query, form) => {
    const { status, headers, text } = await osc.consent(query, form);
    expect([status, headers.get('location')]).toEqual([400, null]);
    expect(text).toContain('cannot be authorized');
  });

  it('wants the registered redirect URI exactly', async () => {
    const { clientId } = osc.sandbox.registeredApp(CALLBACK);
    expect((await osc.consent({ client_id: clientId, redirect_uri: `${CALLBACK}/` })).status).toBe(400);
    expect((await osc.consent({ client_id: clientId })).status).toBe(303);
  });

  it('refuses an expired client', async () => {
    osc.sandbox.configure({ dynamicClientSeconds: 0 });
    const reply = await osc.consent({ client_id: (await osc.register()).body.client_id });
    expect([reply.status, reply.text]).toEqual([400, expect.stringContaining('has expired')]);
  });

  it.each([
    [{ code_challenge: undefined }, 'invalid_request'],
    [{ code_challenge: 'short' }, 'invalid_request'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ response_type: 'token' }, 'unsupported_response_type'],
  ])('sends %j back as %s', async (query, error) => {
    const sentBack = redirectOf(await osc.consent(query));
    expect(sentBack).toEqual({ error, error_description: expect.any(String), state: 'the-state' });
  });

  it('denies by redirect under the guide', async () => {
    osc.sandbox.configure({ behaviour: 'guide' });
    const sentBack = redirectOf(await osc.consent({}, { decision: 'deny' }));
    expect(sentBack).toEqual({ error: 'access_denied', state: 'the-state' });
  });

  it('denies by a POST from the browser in the field', async () => {
    const { status, text } = await osc.consent({ state: 'a"b' }, { decision: 'deny' });
    expect(status).toBe(200);
    expect(text).toContain(`<form method="post" action="${CALLBACK}">`);
    expect(text).toContain('name="error" value="access_denied"');
    expect(text).toContain('name="state" value="a&quot;b"');
  });
});
