import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { Keyring, UnreadableError } from '#keyring';
import { TokenReader } from './token-reader.js';
import { ACCESS_TOKEN, TokenSealer } from './token-sealer.js';

test('a token that has been opened does not open under another owner, nor once it is damaged', () => {
  const sealer = new TokenSealer(new Keyring([randomBytes(32)]));
  const reader = new TokenReader(undefined, sealer);
  const owner = { userId: 'alice', provider: 'osc', workspace: 'dev' };
  const row = { ...owner, sealedHex: sealer.seal(ACCESS_TOKEN, owner, 'token').toString('hex') };
  expect([reader.open(row), reader.open(row)]).toEqual(['token', 'token']);
  for (const field of Object.keys(row))
    expect(() => reader.open({ ...row, [field]: `${row[field]}00` })).toThrow(UnreadableError);
});
