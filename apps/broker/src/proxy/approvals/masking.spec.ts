import { maskBody } from './masking.js';

const shown = (text) => maskBody(Buffer.from(text))?.replace(/\n */g, '').replaceAll('••••••', '#');

test.each([
  [
    '{"RootPassword":"x","apiKey":12,"oscPat":"x","path":"/a"}',
    '{"RootPassword": "#","apiKey": #,"oscPat": "#","path": "/a"}',
  ],
  ['{"pass\\u0077ord":"x"}', '{"password": "#"}'],
  ['{"tokens":["x",{"a":"y"}],"b":"z"}', '{"tokens": ["#",{"a": "#"}],"b": "z"}'],
  [
    '{"secrets":[{"secretName":"a","secretData":"x"}]}',
    '{"secrets": [{"secretName": "a","secretData": "#"}]}',
  ],
  ['{"private":false,"password":"{{secrets.db}}"}', '{"private": false,"password": "{{secrets.db}}"}'],
  [
    '{"db":"postgres://me:x@host/db","env":"A=1 DB_PASSWORD=x"}',
    '{"db": "postgres://me:#@host/db","env": "A=1 DB_PASSWORD=#"}',
  ],
  ['{"note":"eyJhbGci.eyJzdWIi.c2ln"}', '{"note": "#"}'],
  ['a=1&client_secret=x&user[password]=y&b=2', 'a=1&client_secret=#&user[password]=#&b=2'],
  ['<a><token>x</token>text</a>', '<a><token>#</token>text</a>'],
  ['name="password"\r\n\r\nx\r\n--b', 'name="password"#--b'],
  ['Authorization: Bearer x', 'Authorization: #'],
])('masks what looks secret in %s', (body, expected) => {
  expect(shown(body)).toBe(expected);
});

test.each([
  [
    '{"id":1,"id":12345678901234567890,"none":{},"empty":[]}',
    '{"id": 1,"id": 12345678901234567890,"none": {},"empty": []}',
  ],
  ['{"name":"a\\u202eb\u200b"}', '{"name": "a\\u{202e}b\\u{200b}"}'],
  ['mutation{a(key:1){id},drop(all:true)}', 'mutation{a(key:#){id},drop(all:true)}'],
  ['safe\rdangerous', 'safe\\u{d}dangerous'],
])('hides nothing else in %s', (body, expected) => {
  expect(shown(body)).toBe(expected);
});

test('a body that is no text is not shown, and a deep one does not swell', () => {
  expect(maskBody(Buffer.from([0xff, 0xfe]))).toBeNull();
  expect(maskBody(Buffer.from('['.repeat(2000) + ']'.repeat(2000))).length).toBeLessThan(5000);
});
