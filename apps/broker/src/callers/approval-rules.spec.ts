import fc from 'fast-check';
import { mightMatch } from './approval-rules.js';
import { parseRule, rulesAllow } from './proxy-rules.js';

const destinationOf = (text) => {
  const [, method, host, path] = /^(\S+) ([^/]+)(.*)$/.exec(text);
  return { method, host, path };
};

test.each([
  ...[
    '/Repos/a',
    '/%72epos/a',
    '/repos/a/',
    '//repos/a',
    '/repos;v=1/a',
    '/repos%2Fa',
    '/repos/a%2Fb',
    '/repos/a%3Fb/c',
    '/repos/a/;x',
  ].map((path) => ['DELETE a.x/repos/*', `DELETE a.x${path}`, true]),
  ['DELETE a.x/repos/', 'DELETE a.x/repos.json', true],
  ['DELETE a.x/repos/a%2Fb/c', 'DELETE a.x/repos/a/b/c', true],
  ['DELETE a.x/**', 'DELETE a.x:443/', true],
  ['DELETE a.x:443/**', 'DELETE a.x/', true],
  ['DELETE *.svc.prod.osaas.io/**', 'DELETE deploy.svc.prod-se.osaas.io/a', true],
  ['GET a.x/a', 'HEAD a.x/a', true],
  ['GET a.x/a', 'WS a.x/a', true],
  ['DELETE a.x/repos/*', 'GET a.x/repos/a', false],
  ['DELETE a.x/repos/*', 'DELETE b.x/repos/a', false],
  ['DELETE a.x/repos/*', 'DELETE a.x/repos', false],
  ['DELETE a.x/repos/*', 'DELETE a.x/repos/a/b', false],
  ['DELETE a.x/repos/*', 'DELETE a.x/repository/a%2Fb', false],
])('%s covers %s: %s', (rule, call, expected) => {
  expect(mightMatch(parseRule(rule), destinationOf(call))).toBe(expected);
});

test('whatever a rule would allow, it covers', () => {
  const path = (...more) =>
    fc.array(fc.constantFrom('a', 'A', '', 'a%2Fb', ...more), { minLength: 1, maxLength: 3 });
  let allowed = 0;
  fc.assert(
    fc.property(path('*'), fc.constantFrom('', '/**'), path(), (wanted, end, given) => {
      const rule = parseRule(`PUT a.x/${wanted.join('/')}${end}`);
      const call = destinationOf(`PUT a.x/${given.join('/')}`);
      if (!rulesAllow([[rule]], call)) return;
      allowed++;
      expect(mightMatch(rule, call)).toBe(true);
    }),
    { seed: 25, numRuns: 3000 },
  );
  expect(allowed).toBeGreaterThan(100);
});
