import { OSC_OPERATIONS } from '../../callers/osc-operations.js';
import { inPlainWords, summaryOf } from './wording.js';

const STORE = { serviceId: 'minio-minio', instance: 'acmestore' };
const GITHUB = { host: 'api.github.com', path: '/repos/a/b' };

test.each([
  [{ operation: 'instance.create', ...STORE }, 'create', 'Created', 'the instance acmestore (minio-minio)'],
  [
    { operation: 'instance.create', path: '/x/resume', ...STORE },
    'resume',
    'Resumed',
    'the instance acmestore (minio-minio)',
  ],
  [{ operation: 'job.logs', instance: '$&' }, 'read', 'Read', 'the logs of the job $&'],
  [{ operation: 'secret.list', serviceId: 'encore' }, 'list', 'Listed', 'the secrets (encore)'],
  [
    { operation: 'subscription.add', serviceId: 'encore' },
    'subscribe',
    'Subscribed',
    'to the service encore',
  ],
  [{ operation: 'app.delete' }, 'delete', 'Deleted', 'an app'],
  [{ operation: 'tool.call', tool: 'get_issue' }, 'use', 'Used', 'the tool get_issue'],
  [{ method: 'PUT', ...GITHUB }, 'write', 'Wrote', 'to api.github.com/repos/a/b'],
  [{ method: 'WS', ...GITHUB }, 'open', 'Opened', 'a live connection to api.github.com/repos/a/b'],
  [{ method: 'HEAD', ...GITHUB }, 'read', 'Read', 'from api.github.com'],
])('%j', (action, verb, past, rest) => {
  expect(inPlainWords(action)).toEqual({ request: `${verb} ${rest}`, past: `${past} ${rest}` });
});

test('every operation has words of its own', () => {
  const words = OSC_OPERATIONS.map((operation) => inPlainWords({ operation, method: 'POST', ...STORE }).past);
  expect(new Set(words).size).toBe(OSC_OPERATIONS.length);
  expect(words.filter((each) => /%|undefined|^Used/.test(each))).toEqual([]);
});

test.each([
  [204, null, 3, 'Deleted an app, 3 times'],
  [307, null, 1, 'Tried to delete an app, but was redirected (307)'],
  [500, null, 1, 'Tried to delete an app, but got an error (500)'],
  [null, null, 1, 'Tried to delete an app; the outcome is not known'],
  [null, 'upstream_timeout', 1, 'Tried to delete an app; the outcome is not known'],
  [null, 'stopped_by_user', 2, 'Tried 2 times to delete an app, but had been stopped'],
  [null, 'too_large', 1, 'Tried to delete an app, but the broker refused (too_large)'],
])('the summary for status %s and error %s', (status, error, count, summary) => {
  expect(summaryOf({ operation: 'app.delete', method: 'DELETE', status, error, count })).toBe(summary);
});
