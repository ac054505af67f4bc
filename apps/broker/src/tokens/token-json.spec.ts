import fc from 'fast-check';
import { tokenJson } from './token-json.js';

fc.configureGlobal({ seed: 1, numRuns: 2000 });

const awkward = fc.constantFrom('"', '\\', '\n', '\0', '\x7f', 'é', '\u2028', '😀', '\ud800', 'a');
const text = fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.string({ unit: awkward, maxLength: 3 }));
const token = fc.record(
  {
    accessToken: text,
    tokenType: fc.constant('Bearer' as const),
    tokenId: text,
    expiresAt: fc.option(text),
    expiresIn: fc.option(fc.integer()),
    userId: fc.option(text),
    provider: text,
    workspace: fc.option(text),
    scopes: fc.array(text, { maxLength: 3 }),
  },
  { noNullPrototype: true },
);

test('any token comes out as ASCII that parses back to it', () => {
  fc.assert(
    fc.property(token, (given) => {
      expect(tokenJson(given)).toMatch(/^[\x20-\x7e]+$/);
      expect(JSON.parse(tokenJson(given))).toEqual(given);
    }),
  );
});
