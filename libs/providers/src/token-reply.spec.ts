import fc from 'fast-check';
import { STANDARD_HABITS } from './definition.js';
import { readTokenReply } from './token-reply.js';

fc.configureGlobal({ seed: 1, numRuns: 300 });
const read = (status, body, { secrets = [], headers = {}, habits = {} } = {}) => {
  const text = typeof body === 'string' ? body : JSON.stringify(body);
  const reply = { source: 'https://id.example/token', status, headers, text, sentAt: 0 };
  return readTokenReply(reply, { ...STANDARD_HABITS, ...habits }, secrets);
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
    fc.property(token, token, fc.nat(1e8), (access_token, refresh_token, expires_in) => {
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
    habits: { defaultLifetimeSeconds: seconds },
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
