// A token endpoint that takes 100 ms and keeps no state, so that it costs the shared cores as little as it can.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { setTimeout } from 'node:timers';

const server = createServer((request, response) => {
  request.resume();
  if (request.method !== 'POST') return response.writeHead(404).end();
  const body = { access_token: randomUUID().repeat(9), refresh_token: randomUUID(), expires_in: 3600 };
  setTimeout(() => {
    response.setHeader('content-type', 'application/json').end(JSON.stringify(body));
  }, 100);
}).listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
