// An MCP server that lists the calling user's OSC instances. See docs/mcp.md.
import { createServer } from 'node:http';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { BrokerClient } from '#client';
import { createApp } from './app.js';
import { Logins } from './logins.js';

const { BROKER_URL = 'http://localhost:3000', BROKER_API_KEY, PORT = '3002' } = process.env;

if (!BROKER_API_KEY) {
  console.error('Set BROKER_API_KEY to a key with tokens:read, service-tokens:read and connections:write.');
  process.exit(1);
}

const url = `http://localhost:${PORT}`;
const logins = new Logins(['alice', 'bob']);
const broker = new BrokerClient({ url: BROKER_URL, apiKey: BROKER_API_KEY });
const handle = toNodeHandler({ fetch: createApp(broker, logins, url) });

createServer((request, response) => void handle(request, response)).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`${logins.describe()}\nThe MCP server is at ${url}/mcp`);
});
