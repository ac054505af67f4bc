// Runs the example by itself, against any broker. `npm run demo` starts it with one of its own.
import { BrokerClient, routeOscTo } from '#client';
import { startExample } from './server.js';

const { BROKER_URL = 'http://localhost:3000', BROKER_PUBLIC_URL, BROKER_API_KEY } = process.env;
const { OSC_PLATFORM_URL, PORT = '3001' } = process.env;

if (!BROKER_API_KEY) {
  console.error('Set BROKER_API_KEY to a key with tokens:read, service-tokens:read and connections:write.');
  process.exit(1);
}
if (OSC_PLATFORM_URL) routeOscTo(OSC_PLATFORM_URL);

const broker = new BrokerClient({ url: BROKER_URL, publicUrl: BROKER_PUBLIC_URL, apiKey: BROKER_API_KEY });
const { url } = await startExample({ broker, port: Number(PORT) });
console.log(`The example is at ${url}`);
