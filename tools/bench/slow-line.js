// A line to Postgres whose round trip takes the given number of milliseconds longer.
import { connect, createServer } from 'node:net';
import { setTimeout } from 'node:timers';

const [port, delayMs] = process.argv.slice(2).map(Number);

const server = createServer({ noDelay: true }, (client) => {
  const database = connect({ port, host: '127.0.0.1', noDelay: true });
  client.pipe(database);
  database.on('data', (data) => setTimeout(() => client.write(data), delayMs));
  for (const end of [client, database]) end.on('error', () => undefined);
  database.on('close', () => setTimeout(() => client.end(), delayMs));
}).listen(0, '127.0.0.1', () => console.log(`127.0.0.1:${server.address().port}`));
