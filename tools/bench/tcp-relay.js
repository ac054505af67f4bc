// The yardstick for WebSockets: two sockets piped into each other.
import { connect, createServer } from 'node:net';

const port = Number(process.argv[2]);

const server = createServer({ noDelay: true }, (caller) => {
  const upstream = connect({ port, host: '127.0.0.1', noDelay: true });
  caller.pipe(upstream).pipe(caller);
  for (const end of [caller, upstream]) end.on('error', () => undefined);
}).listen(0, '127.0.0.1', () => console.log(`ws://127.0.0.1:${server.address().port}`));
