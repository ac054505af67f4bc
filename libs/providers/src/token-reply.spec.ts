import fc from 'fast-check';
import { PROVIDER_DEFAULTS } from './definition.js';
import { readTokenReply } from './token-reply.js';

fc.configureGlobal({ seed: 1, numRuns: 300 });
const read = (status, body, { secrets = [], headers = {}, rules = {} } = {}) => {
  const text = typeof body === 'string' ? body : JSON.stringify(body);
  const reply = { source: 'https://id.example/token', status, headers, text, sentAt: 0 };
  return readTokenReply(reply, { ...PROVIDER_DEFAULTS, ...rules }, secrets);
};
const status = fc.integer({ min: 200, max: 599 });
const token = fc.stringMatching(/^[A-Z][\w+/=.-]{8,40}$/);
const odd = fc.oneof(fc.jsonValue(), fc.constantFrom('invalid_grant', '0', '-5', '1e400', '\0'));
const oddFields = fc.record(
  { access_token: odd, error: odd, error_description: odd, expires_in: odd, scope: odd },
  { requiredKeys: [] },
);

test('any reply gives tokens with a sane lifetime, or a failure that can be stored', () => {
  fc.assert(
    fc.property(status, fc.oneof(fc.string({ unit: 'binary' }), fc.json(), oddFields), (code, body) => {
      const outcome = read(code, body);
      if (!outcome.ok)
        return expect(outcome.failure.code + outcome.failure.detail).toMatch(/^\P{Cc}{1,400}$/u);
      expect(Number.isInteger(outcome.tokens.lifetimeSeconds)).toBe(true);
      expect(outcome.tokens.lifetimeSeconds).toBeGreaterThanOrEqual(0);
    }),
  );
});

test('a new refresh token is kept and the grant alive, whatever else is odd', () => {
  fc.assert(
    fc.property(status, oddFields, token, (code, fields, refreshToken) => {
      const outcome = read(code, { ...fields, refresh_token: refreshToken });
      expect(outcome.ok ? outcome.tokens.refreshToken : outcome.refreshToken).toBe(refreshToken);
      expect(outcome.failure?.kind).not.toBe('dead');
    }),
  );
});

test('only invalid_grant, outside 5xx, 408 and 429, is a dead grant', () => {
  fc.assert(
    fc.property(
      status,
      fc.constantFrom('invalid_grant', 'invalid_client', 'access_denied', undefined),
      (code, error) => {
        const dead = error === 'invalid_grant' && code < 500 && code !== 429 && code !== 408;
        expect(read(code, { error }).failure.kind === 'dead').toBe(dead);
      },
    ),
  );
});

test('JSON and form encoding, numbers and strings, mean the same', () => {
  fc.assert(
    fc.property(token, token, fc.integer({ min: 1, max: 1e8 }), (access_token, refresh_token, expires_in) => {
      const form = new URLSearchParams({ access_token, refresh_token, expires_in: String(expires_in) });
      expect(read(200, `${form}`)).toEqual(read(200, { access_token, refresh_token, expires_in }));
      expect(read(200, `${form}`).tokens.lifetimeSeconds).toBe(expires_in);
    }),
  );
});

test('a failure never quotes what was sent', () => {
  fc.assert(
    fc.property(token, fc.constantFrom('error', 'error_description'), (secret, field) => {
      const outcome = read(400, { error: 'invalid_request', [field]: secret }, { secrets: [secret] });
      expect(JSON.stringify(outcome)).not.toContain(secret);
    }),
  );
});

test('a one-letter secret is hidden as a word, and spoils no error code', () => {
  const { failure } = read(
    400,
    { error: 'authorization_pending', error_description: 'code d is pending' },
    { secrets: ['d'] },
  );
  expect(failure.code).toBe('authorization_pending');
  expect(failure.detail).toContain('code [redacted] is pending');
});

test.each([900, null])('an opaque token with no expires_in lives the configured %s seconds', (seconds) => {
  const outcome = read(200, 'access_token=a&token_type=bearer', {
    rules: { defaultLifetimeSeconds: seconds },
  });
  expect(outcome.tokens).toMatchObject({ accessToken: 'a', lifetimeSeconds: seconds });
});

test('Retry-After is read as seconds or as a date, up to an hour', () => {
  const after = (value) => read(429, '', { headers: { 'retry-after': value } }).failure.retryAfterMs;
  expect([after('7'), after('999999'), after('soon')]).toEqual([7000, 3_600_000, undefined]);
  expect(after(new Date(Date.now() + 600_000).toUTCString())).toBeGreaterThan(500_000);
});

test('a form reply with a raw space is read, and a JWT that ends sooner than expires_in is believed', () => {
  expect(read(200, 'access_token=a&refresh_token=b&scope=read write').tokens).toMatchObject({
    refreshToken: 'b',
    scopes: ['read', 'write'],
  });
  const jwt = `e30.${Buffer.from('{"iat":100,"exp":3700}').toString('base64url')}.x`;
  expect(read(200, { access_token: jwt, expires_in: 86_400 }).tokens.lifetimeSeconds).toBe(3600);
});

test('an ID token from the future is no obstacle, and is not kept', () => {
  const claims = Buffer.from(JSON.stringify({ iat: Math.ceil(Date.now() / 1000) + 1 })).toString('base64url');
  const outcome = read(200, { access_token: 'a', id_token: `e30.${claims}.x` });
  expect(outcome.ok).toBe(true);
  expect(JSON.stringify(outcome)).not.toContain(claims);
});

test.each(['', ' ', [], null])('a scope of %j in a refresh reply says nothing', (scope) => {
  const reply = { status: 200, headers: {}, text: JSON.stringify({ access_token: 'a', scope }) };
  expect(readTokenReply(reply, PROVIDER_DEFAULTS, [], true).tokens.scopes).toBeUndefined();
});

test('a blank scope in a new grant is no scope', () => {
  expect(read(200, { access_token: 'a', scope: '' }).tokens.scopes).toEqual([]);
});

test('a reply is lost behind a gateway that gave up, but not one that never got through', () => {
  const lost = (code) => read(code, '<html>Error</html>').failure.unanswered;
  expect([502, 503, 504, 520, 521, 522, 523, 524, 525, 526].filter(lost)).toEqual([502, 504, 520, 522, 524]);
});

test.each(['deleted_client', 'disabled_client', 'invalid_client_id'])("%s is the client's fault", (error) => {
  expect(read(401, { error }, { rules: { clientErrors: [] } }).failure.kind).toBe('client');
  expect(read(401, { error }, { rules: { deadGrantErrors: [error] } }).failure.kind).toBe('dead');
});

describe('a lifetime', () => {
  const now = Math.floor(Date.now() / 1000);
  const jwt = (claims) => `e30.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.x`;
  const lifetime = (body, options = {}) => read(200, body, options).tokens.lifetimeSeconds;

  test.each([0, -1, '0'])('of %p leaves it to the JWT, or else to the setting', (expires_in) => {
    const never = { rules: { defaultLifetimeSeconds: null } };
    expect(lifetime({ access_token: 'a', expires_in }, never)).toBeNull();
    expect(lifetime({ access_token: 'a', expires_in })).toBe(3600);
    expect(lifetime({ access_token: jwt({ iat: 100, exp: 400 }), expires_in }, never)).toBe(300);
  });

  test.each([-600, 600])('from a clock that is off by %d s is the span of the JWT', (skew) => {
    expect(lifetime({ access_token: jwt({ iat: now + skew, exp: now + skew + 300 }) })).toBe(300);
  });

  const date = new Date((now + 600) * 1000);
  test.each([
    { expires_at: now + 600 },
    { expires_at: (now + 600) * 1000 },
    { expires_at: date.toISOString() },
    { expires_at: date.toISOString().slice(0, 19) },
    { expires_on: String(now + 600) },
    { expiresAt: date.toISOString(), expires_in: null },
    { '.expires': date.toUTCString() },
    { expires: 600 },
    { expiresIn: 600 },
    { expires_in: now + 600 },
    { expires_at: now + 9000, expires_in: 600 },
  ])('is read from %j', (fields) => {
    const headers = { date: new Date(now * 1000).toUTCString() };
    const seconds = lifetime({ access_token: 'a', ...fields }, { headers });
    expect(Math.abs(seconds - 600)).toBeLessThanOrEqual(6);
  });

  test.each([
    { expires_at: 0 },
    { expires_at: 'never' },
    { expiry: '0001-01-01T00:00:00Z' },
    { refresh_token_expires_at: now + 600, refresh_expires_in: 600 },
  ])('is not read from %j', (fields) => expect(lifetime({ access_token: 'a', ...fields })).toBe(3600));

  test("without iat is counted from the reply's Date", () => {
    const headers = { date: new Date((now - 600) * 1000).toUTCString() };
    expect(lifetime({ access_token: jwt({ exp: now - 300 }) }, { headers })).toBe(300);
  });

  test('of a JWT that was issued earlier is what is left of it', () => {
    expect(lifetime({ access_token: jwt({ iat: now - 200, exp: now + 100 }) })).toBeLessThanOrEqual(100);
  });
});

describe('a refusal in another shape', () => {
  const words = 'Invalid refresh token';
  test.each([
    [400, { message: words }],
    [401, { Message: words }],
    [403, { error: { code: 7, message: words } }],
    [404, { errors: [{ detail: words }] }],
    [422, { error_description: words }],
    [422, { errors: { base: [words] } }],
    [400, { error: 'invalid_request', reason: words }],
    [401, { fault: { faultstring: words } }],
    [400, `<?xml version="1.0"?><Error><Code>7</Code><Message lang="en">${words}</Message></Error>`],
    [400, words],
    [400, JSON.stringify(words)],
    [200, { ok: false, msg: words }],
  ])('%d %j is refused, and quoted', (code, body) => {
    expect(read(code, body).failure).toMatchObject({
      kind: 'refused',
      detail: expect.stringContaining(words),
    });
  });

  test.each([
    [500, { message: words }],
    [408, { message: words }],
    [429, { message: words }],
    [400, '<html>No</html>'],
    [400, '<?xml version="1.0"?><!DOCTYPE html><html><title>No</title></html>'],
    [403, '<h1>Blocked</h1>'],
    [400, '<title>Blocked</title>'],
    [404, '<am:fault><am:message>No matching resource</am:message></am:fault>'],
    [404, '404 page not found'],
    [302, { message: words }],
  ])('%d %j stays temporary', (code, body) => expect(read(code, body).failure.kind).toBe('temporary'));

  test('keeps its OAuth code, whatever the secret has in common with it', () => {
    expect(read(400, { error: 'invalid_grant' }, { secrets: ['invalid_token'] }).failure.code).toBe(
      'invalid_grant',
    );
  });

  test('is not quoted when it may be tokens, cut off', () => {
    expect(read(500, '{"access_token":"short","refre').failure.detail).not.toContain('short');
  });
});
