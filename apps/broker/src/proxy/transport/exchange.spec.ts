import { once } from 'node:events';
import { createServer } from 'node:net';
import { Writable } from 'node:stream';
import { Client } from 'undici';
import { Exchange } from './exchange.js';

test('a reply that came whole is ended properly, though its reader is behind and upstream has hung up', async () => {
  const upstream = createServer().listen(0, '127.0.0.1');
  await once(upstream, 'listening');
  const client = new Client(`http://127.0.0.1:${upstream.address().port}`);
  const stuckReader = new Writable({ highWaterMark: 1, write: () => undefined });
  const failures = [];
  const nothing = () => undefined;
  const call = { target: {}, fail: (error) => failures.push(error), onEnd: nothing, waitFor: nothing };
  let exchange;
  const answered = new Promise((resolve) => (exchange = new Exchange(call, resolve)));
  client.dispatch({ method: 'GET', path: '/' }, exchange);

  const [socket] = await once(upstream, 'connection');
  await once(socket, 'data');
  socket.write('HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n');
  await answered;
  exchange.pipe(stuckReader);
  socket.end('body');
  await once(client, 'disconnect');
  upstream.close();
  expect([failures, stuckReader.writableEnded]).toEqual([[], true]);
});
