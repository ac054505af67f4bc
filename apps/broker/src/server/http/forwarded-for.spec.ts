import { subscriberAt } from './forwarded-for.js';

test.each([
  ['2001:db8::1', '2001:0DB8:0:0:ffff:1:2:3', true],
  ['2001:db8::1', '2001:db8:0:1::1', false],
  ['2001::1:2:3:4:5', '2001:0:0:1::', true],
  ['::ffff:203.0.113.8', '203.0.113.8', true],
  ['::ffff:203.0.113.8', '::ffff:203.0.113.9', false],
  ['any text', 'that is no address', true],
])('%s and %s share a limit: %s', (one, other, shared) => {
  expect(subscriberAt(one) === subscriberAt(other)).toBe(shared);
});
