import { PROVIDER_DEFAULTS } from './definition.js';
import { failureOf } from './reply.js';

function failure(status, body, rules = {}) {
  const text = typeof body === 'string' ? body : JSON.stringify(body);
  const reply = { source: 'https://id.example/token', status, headers: {}, text, sentAt: 0 };
  return failureOf(reply, { ...PROVIDER_DEFAULTS, ...rules });
}

describe.each<[string, (code: string) => unknown]>([
  [
    'errors[].errorType',
    (code) => ({ errors: [{ errorType: 'other' }, { errorType: code }], success: false }),
  ],
  ['errors[]', (code) => ({ errors: [code] })],
  ['error.code', (code) => ({ error: { code, message: 'No.' } })],
  ['error.type', (code) => ({ error: { type: code } })],
  ['error.error', (code) => ({ error: { error: code } })],
  ['status', (code) => ({ status: code })],
  ['code', (code) => ({ code })],
  ['errorCode', (code) => ({ errorCode: code })],
  ['error_code in a form', (code) => `error_code=${code}`],
  ['message', (code) => ({ error: 'Bad Request', status: 400, message: code })],
  ['XML', (code) => `<oauth><error_description>No.</error_description><error>${code}</error></oauth>`],
  ['plain text', (code) => code],
])('a code in %s', (_place, body) => {
  test('is found', () => {
    expect(failure(400, body('invalid_grant'))).toMatchObject({ kind: 'dead', code: 'invalid_grant' });
    expect(failure(400, body('invalid_client'))).toMatchObject({ kind: 'client', code: 'invalid_client' });
    expect(failure(400, body('GONE'), { deadGrantErrors: ['GONE'] }).kind).toBe('dead');
  });

  test('counts only as a whole, and not in an outage or a redirect', () => {
    for (const text of ['not an invalid_grant', 'invalid_grant_type', 'INVALID_GRANT'])
      expect(failure(400, body(text)).kind).toBe('refused');
    for (const status of [302, 408, 429, 500, 503])
      expect(failure(status, body('invalid_grant')).kind).not.toBe('dead');
  });
});

const GONE = { deadGrantErrors: ['invalid_grant', 'gone'] };
const NARROWED = {
  deadGrantErrors: ['unauthorized_client: Spent.'],
  clientErrors: ['unauthorized_client', '401 access_denied'],
};

test.each([
  ['refused', 400, { error: 'invalid_request', error_description: 'gone' }, GONE],
  ['refused', 400, { error: 'invalid_request', code: 'invalid_grant' }, {}],
  ['refused', 400, { errors: { possible: ['invalid_grant'] } }, {}],
  ['client', 400, '<errors><error>invalid_client</error><error>invalid_grant</error></errors>', {}],
  ['refused', 400, { request: { code: 'invalid_grant' }, hint: 'invalid_grant' }, {}],
  ['refused', 401, { error: 'access_denied' }, {}],
  ['dead', 400, { error: 'invalid_request', status: 'gone' }, GONE],
  ['dead', 400, { error: 'invalid_grant', message: 'invalid_client' }, {}],
  ['dead', 400, { error: { code: 190 } }, { deadGrantErrors: ['190'] }],
  ['client', 400, { errors: [{ code: 'invalid_grant' }, { code: 'invalid_client' }] }, {}],
  ['client', 400, { error: 'invalid_grant', status: 'BAD_SECRET' }, { clientErrors: ['BAD_SECRET'] }],
  ['temporary', 400, { error: 'server_error', status: 'gone' }, GONE],
  ['temporary', 400, { errors: ['invalid_grant', 'temporarily_unavailable'] }, {}],
  ['suspended', 401, { error: 'access_denied' }, { suspendedErrors: ['access_denied'] }],
  ['dead', 403, { error: 'unauthorized_client', error_description: 'Spent.' }, NARROWED],
  ['client', 403, { error: 'unauthorized_client', error_description: 'Spent. Or not.' }, NARROWED],
  ['client', 401, { error: 'access_denied' }, NARROWED],
  ['refused', 403, { error: 'access_denied' }, NARROWED],
])('%s: %d %j with %j', (kind, status, body, rules) => {
  expect(failure(status, body, rules).kind).toBe(kind);
});
