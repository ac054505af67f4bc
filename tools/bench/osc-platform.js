// OSC's platform at as little cost as can be: it answers a read of one instance itself, and leaves the rest to the sandbox.
import { createServer, request as httpRequest } from 'node:http';

const INSTANCE = JSON.stringify({ name: 'acme1', options: 'x'.repeat(1000) });

const server = createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
  const { method, url: path, headers } = request;
  if (path.endsWith('/acme1')) return response.setHeader('content-type', 'application/json').end(INSTANCE);
  const relay = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
  request.pipe(httpRequest(process.argv[2], { method, path, headers }, relay));
}).listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
