import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { Keyring, SealedColumn, UnreadableError } from './index.js';

fc.configureGlobal({ seed: 1, numRuns: 200 });
const [one, two] = [randomBytes(32), randomBytes(32)];
const keyring = new Keyring([one]);
const text = fc.string({ unit: 'grapheme' });

test('what is sealed opens, under any keyring that has the key', () => {
  fc.assert(
    fc.property(text, text, (secret, context) => {
      expect(new Keyring([two, one]).open(keyring.seal(secret, context), context)).toBe(secret);
    }),
  );
});

test('a value with any bit changed, or cut short, does not open', () => {
  fc.assert(
    fc.property(text, fc.nat(), (secret, position) => {
      const sealed = keyring.seal(secret, 'c');
      expect(() => keyring.open(sealed.subarray(0, position % sealed.length), 'c')).toThrow(UnreadableError);
      sealed[(position >> 3) % sealed.length] ^= 1 << (position & 7);
      expect(() => keyring.open(sealed, 'c')).toThrow(UnreadableError);
    }),
  );
});

test('a value does not open for another identity, however its parts are split', () => {
  const column = new SealedColumn('t', 'c', ['a', 'b']);
  const part = fc.string({ unit: fc.constantFrom('a', ':', '/', '\n'), maxLength: 2 });
  fc.assert(
    fc.property(fc.tuple(part, part), fc.tuple(part, part), (owner, other) => {
      fc.pre(owner[0] !== other[0] || owner[1] !== other[1]);
      const sealed = keyring.seal('secret', column.context(...owner));
      expect(() => keyring.open(sealed, column.context(...other))).toThrow(UnreadableError);
    }),
  );
});

test('sealing twice differs, and a missing key is named', () => {
  const sealed = keyring.seal('secret', 'c');
  expect(sealed.equals(keyring.seal('secret', 'c'))).toBe(false);
  expect(() => new Keyring([two]).open(sealed, 'c')).toThrow(keyring.sealingKeyId);
});
