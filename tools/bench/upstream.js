// An API that costs as little as it can: 1 KB, a large download, a sink for uploads, and a route that never answers.
import { Buffer } from 'node:buffer';
import http from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';

const SMALL = Buffer.alloc(1024, 'x');
const MIB = Buffer.alloc(2 ** 20, 'x');

const [key, cert] = process.argv.slice(2);

const server = (key ? https : http)
  .createServer({ key, cert, requestTimeout: 0, keepAliveTimeout: 600_000 }, (request, response) => {
    const [, route, mib] = request.url.split('/');
    if (!request.headers.authorization) return response.writeHead(401).end();
    if (route === 'small') return response.end(SMALL);
    if (route === 'download') return Readable.from(Array(Number(mib)).fill(MIB)).pipe(response);
    if (route !== 'upload') return;
    let bytes = 0;
    request.on('data', (chunk) => (bytes += chunk.length)).on('end', () => response.end(String(bytes)));
  })
  .listen({ port: 0, host: '127.0.0.1', backlog: 2048 }, () =>
    console.log(`http${key ? 's' : ''}://127.0.0.1:${server.address().port}`),
  );
