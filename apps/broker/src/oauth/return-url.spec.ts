import fc from 'fast-check';
import { resolveReturnUrl, withOutcome } from './return-url.js';

fc.configureGlobal({ seed: 1, numRuns: 3000 });
const settings = { publicUrl: 'https://broker.example/base', allowedReturnOrigins: ['https://app.example'] };
const pieces = [
  'https:',
  'http:',
  'blob:',
  'javascript:',
  '//',
  '/',
  '\\',
  '@',
  ':',
  '.',
  '?',
  '#',
  '\t',
  ' ',
  '%2f',
  ':443',
  ':8443',
];
const hosts = ['app.example', 'broker.example', 'evil.example', 'https://app.example'];

test('whatever is accepted leads to an allowed origin, from any page', () => {
  let accepted = 0;
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...pieces, ...hosts), maxLength: 7 }), (text) => {
      const url = resolveReturnUrl(text, settings);
      if (url === undefined) return;
      accepted++;
      const followed = new URL(withOutcome(url, { ticket: 't' }), 'http://elsewhere.example');
      expect(followed.href).toMatch(/^https:\/\/(app|broker)\.example\//);
    }),
  );
  expect(accepted).toBeGreaterThan(500);
});

test('a URL on an allowed origin keeps its path, query and fragment', () => {
  fc.assert(
    fc.property(
      fc.webPath(),
      fc.dictionary(fc.stringMatching(/^x\w{0,5}$/), fc.string()),
      fc.webFragments(),
      (path, query, fragment) => {
        const given = new URL(`https://app.example${path}?${new URLSearchParams(query)}#${fragment}`);
        const result = new URL(withOutcome(resolveReturnUrl(given.href, settings), { ticket: 't' }));
        expect([result.pathname, result.hash]).toEqual([given.pathname, given.hash]);
        expect([...result.searchParams]).toEqual([...given.searchParams, ['ticket', 't']]);
      },
    ),
    { numRuns: 200 },
  );
});

test('an earlier outcome is replaced, however it is spelt', () => {
  expect(
    withOutcome('https://app.example/?%74icket=old&a=1&error=x', { ticket: 'new', error: undefined }),
  ).toBe('https://app.example/?a=1&ticket=new');
});
