// A WebSocket server that returns each message. Given a key and a certificate, it speaks TLS.
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { WebSocketServer } from 'ws';

const [key, cert] = process.argv.slice(2);
const server = key ? createTlsServer({ key, cert }) : createServer();

new WebSocketServer({ server }).on('connection', (socket) =>
  socket.on('message', (data) => socket.send(data)).on('error', () => undefined),
);
server.listen(0, '127.0.0.1', () =>
  console.log(`${key ? 'https' : 'http'}://127.0.0.1:${server.address().port}`),
);
