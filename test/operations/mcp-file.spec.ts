import { localServer } from '../support/local-server.js';
import { mcpFile } from '../support/gateway.js';
import { callersFile } from '../support/jwt-issuer.js';
import { startMcpServers } from '../support/mcp-servers.js';
import { reservePort } from '../support/ports.js';
import { fileFor } from '../support/providers-file.js';
import { useStack } from '../support/stack.js';

const stack = useStack({ replicas: 0 });

test('a bad profile stops the start with its line, and doctor says the same', async () => {
  const env = {
    MCP_FILE: fileFor(stack, 'mcp.yaml', 'profiles:\n  studio:\n    servers:\n      linear: {}\n'),
  };
  for (const command of ['serve', 'doctor']) {
    const { code, stdout, stderr } = await stack.cli([command], env);
    expect([code, stdout + stderr]).toEqual([
      1,
      expect.stringMatching(/MCP_FILE.*linear is none of the providers.*line 4/),
    ]);
  }
});

test('an entry with userClaim may have no scope beside mcp', async () => {
  const people = { issuer: 'http://127.0.0.1:1', audience: 'a', userClaim: 'sub', scopes: ['mcp', 'proxy'] };
  const { code, stdout, stderr } = await stack.cli(['serve'], {
    CALLERS_FILE: callersFile(stack, { people }),
  });
  expect([code, stdout + stderr]).toEqual([
    1,
    expect.stringContaining('people.scopes must hold nothing beside mcp'),
  ]);
});

test('doctor tries each server, with no credential', async () => {
  const [servers, site] = [await startMcpServers(), await localServer(() => ({ body: '<html>' }))];
  for (const { close } of [servers, site]) stack.defer(close);
  const urls = {
    good: `${servers.url}/new`,
    site: `${site.url}/`,
    down: `http://127.0.0.1:${await reservePort()}/mcp`,
  };
  const apiOrigins = Object.values(urls).map((url) => new URL(url).origin);
  const notes = {
    authorizationEndpoint: `${site.url}/a`,
    tokenEndpoint: `${site.url}/t`,
    clientId: 'c',
    apiOrigins,
  };
  const profiles = Object.entries(urls).map(([name, url]) => [name, { servers: { notes: { url } } }]);
  const env = {
    PROVIDERS: JSON.stringify({ providers: { notes } }),
    MCP_FILE: mcpFile(stack, Object.fromEntries(profiles)),
  };
  const { findings } = JSON.parse((await stack.cli(['doctor', '--json'], env)).stdout);
  expect(findings.filter(({ check }) => check.startsWith('MCP'))).toMatchObject([
    { check: 'MCP server notes in good', result: 'ok' },
    {
      check: 'MCP server notes in site',
      result: 'fail',
      detail: expect.stringContaining('not as an MCP server'),
    },
    { check: 'MCP server notes in down', result: 'fail', detail: expect.stringContaining('ECONNREFUSED') },
  ]);
  expect(servers.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
});
