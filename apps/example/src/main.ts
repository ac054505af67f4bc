// Runs the example by itself, against any broker. `npm run demo` starts it with one of its own.
import { BrokerClient } from '#client';
import { startExample } from './server.js';

const { BROKER_URL = 'http://localhost:3000', BROKER_API_KEY } = process.env;
const { PORT = '3001' } = process.env;

if (!BROKER_API_KEY) {
  console.error('Set BROKER_API_KEY to a key with proxy, connections:link and connections:read.');
  process.exit(1);
}

const broker = new BrokerClient({ url: BROKER_URL, apiKey: BROKER_API_KEY });
const { url } = await startExample({ broker, brokerUrl: BROKER_URL, port: Number(PORT) });
console.log(`The example is at ${url}`);
