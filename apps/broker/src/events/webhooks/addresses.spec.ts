import { isLinkLocal } from './addresses.js';

// Only the rule is tried: nothing here opens a connection.
const judge = (host) => isLinkLocal(new URL(`http://${host}/`).hostname);

test.each([
  '169.254.0.1',
  '169.254.255.255',
  '0xa9fe0001',
  '2851995649',
  '[fe80::1]',
  '[febf::1]',
  '[::ffff:169.254.0.1]',
  '[64:ff9b::169.254.0.1]',
])('%s is refused', (host) => expect(judge(host)).toBe(true));

test.each([
  '10.0.0.1',
  '192.168.1.1',
  '127.0.0.1',
  '169.253.255.255',
  '169.255.0.0',
  '[::1]',
  '[fd12::1]',
  'receiver',
])('%s is allowed', (host) => expect(judge(host)).toBe(false));

test('a resolved address with a zone is refused', () => {
  expect(isLinkLocal('fe80::1%eth0')).toBe(true);
});
