import { once } from 'node:events';
import { createServer } from 'node:net';

// Below the range that the system hands out by itself, and a slice for each worker, so nothing else can take a
// port between the check here and the process that listens on it.
const SLICE = 1000;
const first = 20_000 + (Number(process.env.JEST_WORKER_ID ?? 0) % 12) * SLICE;
let next = Math.floor(Math.random() * SLICE);

export async function reservePort() {
  for (;;) {
    const port = first + (next++ % SLICE);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
      await once(server.close(), 'close');
      return port;
    } catch {
      continue;
    }
  }
}
