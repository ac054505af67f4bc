import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import Fastify from 'fastify';
import { listen } from './listeners.js';

test('a stop lets a slow reader have the end of its reply, and closes an idle connection meanwhile', async () => {
  const body = Buffer.alloc(32 * 2 ** 20);
  const fastify = Fastify().get('/', () => body);
  await listen(fastify, { host: '127.0.0.1', port: 0, providerTimeoutMs: 60_000 }, () => false);
  const socket = connect(fastify.server.address().port, '127.0.0.1');
  socket.write('GET / HTTP/1.0\r\n\r\n');
  await once(socket, 'readable');
  const idle = connect(fastify.server.address().port, '127.0.0.1');
  idle.write('GET /nothing HTTP/1.1\r\nHost: a\r\n\r\n');
  await once(idle, 'data');
  const stopped = fastify.close();
  await once(idle, 'close');
  expect((await buffer(socket)).length).toBeGreaterThan(body.length);
  await stopped;
});

test('closing all connections includes a handshake that has no answer yet', async () => {
  let arrived;
  const arrival = new Promise((resolve) => (arrived = resolve));
  const fastify = Fastify().get('/', () => void arrived());
  await listen(fastify, { host: '127.0.0.1', port: 0, providerTimeoutMs: 60_000 }, () => false);
  const socket = connect(fastify.server.address().port, '127.0.0.1');
  socket.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n');
  await arrival;
  fastify.server.closeAllConnections();
  expect(await buffer(socket)).toHaveLength(0);
  await fastify.close();
});
