import { once } from 'node:events';
import { createServer } from 'node:http';
import zlib from 'node:zlib';
import { Http } from './http.js';

const TEXT = '{"refresh_token":"å"}';
const http = new Http({ outboundProxy: { noProxy: '*' }, providerTimeoutMs: 30_000 });
let answer;
const server = createServer((_, response) => answer(response));
beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
afterAll(async () => {
  await http.close();
  server.close();
});

function send(respond, request = {}) {
  answer = respond;
  return http.send(`http://127.0.0.1:${server.address().port}/`, { method: 'GET', ...request });
}
const packed = (coding, body) =>
  send((response) => response.writeHead(200, coding ? { 'content-encoding': coding } : {}).end(body));

const PACKERS = [
  ['gzip', zlib.gzipSync],
  ['X-Gzip', zlib.gzipSync],
  ['', zlib.gzipSync],
  ['deflate', zlib.deflateSync],
  ['deflate', zlib.deflateRawSync],
  ['br', zlib.brotliCompressSync],
  ['deflate, br', (text) => zlib.brotliCompressSync(zlib.deflateSync(text))],
  ['zstd', zlib.zstdCompressSync],
].filter(([, pack]) => pack);

test.each(PACKERS)('a reply packed as %p is read, within the limit once unpacked', async (coding, pack) => {
  expect((await packed(coding, pack(TEXT))).text).toBe(TEXT);
  await expect(packed(coding, pack(' '.repeat(300_000)))).rejects.toMatchObject({
    failure: { code: 'reply_too_large' },
  });
});

test.each([
  ['that is not packed as it says', 'gzip', TEXT],
  ['with a byte order mark', '', `\uFEFF${TEXT}`],
  ['in UTF-16', '', Buffer.from(`\uFEFF${TEXT}`, 'utf16le')],
])('a reply %s is read', async (_name, coding, body) => {
  expect((await packed(coding, body)).text).toBe(TEXT);
});

test('JSON that is whole is read though its connection breaks, and nothing less is', async () => {
  const broken = (text) => send((response) => response.write(text, () => response.socket.end()));
  expect((await broken(TEXT)).text).toBe(TEXT);
  for (const text of [TEXT.slice(0, -1), 'refresh_token=cut'])
    await expect(broken(text)).rejects.toMatchObject({
      failure: { code: 'connection_lost', unanswered: true },
    });
});

test('a reply with 100 KB of headers is read', async () => {
  const reply = await send((response) =>
    response.writeHead(200, { 'set-cookie': 'c'.repeat(100_000) }).end(TEXT),
  );
  expect(reply.text).toBe(TEXT);
});

test('a body that never ends is given up as unanswered', async () => {
  await expect(send((response) => response.write('{'), { timeoutMs: 200 })).rejects.toMatchObject({
    failure: { code: 'timeout', unanswered: true },
  });
});
