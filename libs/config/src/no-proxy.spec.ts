import { once } from 'node:events';
import { createServer } from 'node:http';
import { type AddressInfo, connect } from 'node:net';
import { Pool } from 'undici';
import { parseNoProxy } from './no-proxy.js';
import { createOutboundDispatcher } from './outbound-dispatcher.js';

test.each([
  ['10.0.0.0/8', ['10.0.0.1', '10.255.1.2:8443', '[::ffff:10.1.2.3]'], ['11.0.0.1', '10.example.com']],
  ['172.16.5.5/12', ['172.31.0.1'], ['172.32.0.1']],
  ['fd00::/8 [2001:db8::]/32', ['[fd12::1]:81', '[2001:db8::5]'], ['[fe80::1]', '10.0.0.1']],
  ['192.168.*.*;10.*', ['192.168.4.4', '10.9.9.9'], ['192.169.0.1']],
  ['0:0::1, [::2]:81', ['[::1]', '[::2]:81'], ['[::2]']],
  ['10.0.0.1', ['10.0.0.1:81'], ['110.0.0.1', '10.0.0.10']],
  ...['Corp.example', '.corp.example', '*.corp.example', '*corp.example', 'corp.example.'].map((entry) => [
    entry,
    ['corp.example', 'a.b.corp.example:81', 'a.corp.example.'],
    ['acorp.example', 'corp.example.com'],
  ]),
  ['a:443|b:80', ['a', 'b:80'], ['a:80', 'b']],
  ['https://a/,http://b:81', ['a', 'b:81'], ['b']],
  ['bücher.example', ['xn--bcher-kva.example'], []],
  ['localhost,*', ['anything', '[::1]'], []],
  ['', [], ['localhost']],
])('NO_PROXY=%s covers %j, and not %j', (text, covered, others) => {
  const noProxy = parseNoProxy(text);
  const found = [...covered, ...others].filter((host) => noProxy.covers(new URL(`https://${host}`)));
  expect([found, noProxy.unread]).toEqual([covered, []]);
});

test('an entry that cannot be read is counted, and covers nothing', () => {
  const noProxy = parseNoProxy('a,10.0.0.0/33,10.1,<local>,a*b,300.*,b/8');
  expect([noProxy.unread, noProxy.covers(new URL('http://10.0.0.1'))]).toEqual([[2, 3, 4, 5, 6, 7], false]);
});

test.each([
  ['127.0.0.0/8', 0],
  ['10.0.0.0/8', 1],
  ['', 1],
])(
  'with NO_PROXY=%s a call to loopback takes %d tunnels, and the options hold',
  async (noProxy, expected) => {
    const server = createServer((_, response) => response.end('answered')).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const { port } = server.address() as AddressInfo;
    let [tunnels, pools] = [0, 0];
    server.on('connect', (_, socket) => {
      tunnels++;
      const upstream = connect(port, '127.0.0.1', () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
      for (const end of [socket, upstream]) end.on('error', () => undefined);
      socket.pipe(upstream).pipe(socket);
    });
    const origin = `http://127.0.0.1:${port}`;
    const factory = (to, options) => ++pools && new Pool(to, options);
    const dispatcher = createOutboundDispatcher({ httpProxy: origin, httpsProxy: '', noProxy }, { factory });
    const text = await (await dispatcher.request({ origin, path: '/', method: 'GET' })).body.text();
    await dispatcher.destroy();
    server.close().closeAllConnections();
    expect([text, tunnels, pools]).toEqual(['answered', expected, 1]);
  },
);
