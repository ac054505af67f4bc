// An MCP server that lists the calling user's OSC instances. See docs/guides/mcp.md.
import { createServer } from 'node:http';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { createApp } from './app.js';
import { Logins } from './logins.js';

const {
  BROKER_URL = 'http://localhost:3000',
  BROKER_API_KEY,
  BROKER_API_KEY_FILE,
  PORT = '3002',
} = process.env;

if (!BROKER_API_KEY && !BROKER_API_KEY_FILE) {
  console.error(
    'Set BROKER_API_KEY, or BROKER_API_KEY_FILE, to a key with proxy, connections:read and connections:link.',
  );
  process.exit(1);
}

const url = `http://localhost:${PORT}`;
const logins = new Logins(['alice', 'bob']);
const credential = BROKER_API_KEY ? { apiKey: BROKER_API_KEY } : { apiKeyFile: BROKER_API_KEY_FILE };
const handle = toNodeHandler({ fetch: createApp({ url: BROKER_URL, ...credential }, logins, url) });

createServer((request, response) => void handle(request, response)).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`${logins.describe()}\nThe MCP server is at ${url}/mcp`);
});
