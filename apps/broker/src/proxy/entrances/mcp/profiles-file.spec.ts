import 'reflect-metadata';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadDefinitions } from '#providers';
import { readMcpFile } from './profiles-file.js';

const folder = mkdtempSync(join(tmpdir(), 'mcp-file-'));
afterAll(() => rmSync(folder, { recursive: true }));

const context = { environment: { HOST: 'api.corp.test' }, allowHttpHosts: [] };
const corp = { issuer: 'https://id.corp.test', apiOrigins: ['https://api.corp.test/v1'] };
const providers = { linear: { resource: 'https://mcp.linear.test/mcp' }, corp, a__b: corp };
const definitions = await loadDefinitions({
  ...context,
  osc: { issuer: 'https://osc.test' },
  inlineProviders: JSON.stringify({ providers }),
});

function read(text) {
  writeFileSync(join(folder, 'mcp.yaml'), text);
  return readMcpFile(join(folder, 'mcp.yaml'), context, definitions);
}
const withServers = (...lines) =>
  `profiles:\n  studio:\n    servers:\n${lines.map((line) => `      ${line}\n`).join('')}`;

test("a server is at its provider's resource or its url, and * is the only wildcard", () => {
  const [profile] = read(
    withServers(
      'osc:',
      "linear: {tools: ['list_*', a.b], needsApproval: ['create_*']}",
      'corp: {url: "https://${HOST}/v1/mcp"}',
    ),
  );
  const [osc, linear] = profile.servers;
  expect([profile.public, ...profile.servers.map(({ url }) => url?.href)]).toEqual([
    ...[false, undefined],
    ...['https://mcp.linear.test/mcp', 'https://api.corp.test/v1/mcp'],
  ]);
  expect(['list_', 'list_issues', 'a.b', 'a_b', 'unlist_a', 'a.bc', 'List_a'].filter(linear.allows)).toEqual([
    'list_',
    'list_issues',
    'a.b',
  ]);
  expect(['create_issue', 'Create_Issue', 'recreate_a', ''].filter(linear.needsApproval)).toEqual([
    'create_issue',
    'Create_Issue',
  ]);
  expect([osc.allows('get_logs'), osc.needsApproval('get_logs'), osc.needsApproval('')]).toEqual([
    true,
    false,
    false,
  ]);
});

test.each([
  ['linaer: {}', 'is none of the providers: osc, linear'],
  ['corp: {}', 'needs a url'],
  ['corp: {url: "https://other.test/v1/mcp"}', 'within the apiOrigins of corp'],
  ['corp: {url: "http://api.corp.test/v1/mcp"}', 'within the apiOrigins of corp'],
  ['corp: {url: "https://api.corp.test/mcp"}', 'within the apiOrigins of corp'],
  ['corp: {url: "https://me:secret@api.corp.test/v1/mcp"}', 'must not hold a login'],
  ['corp: {url: "/mcp"}', 'must be one URL'],
  ['a__b: {url: "https://api.corp.test/v1"}', 'neither holds __'],
  ['linear: {tool: [a]}', 'unknown fields: tool'],
  ['linear: {tools: a}', 'must be a list'],
  ['linear: {tools: []}', 'must not be an empty list'],
  ['linear: {tools: }', 'must not be empty or null'],
  ['linear: {needsApproval: ["create issue"]}', "must be a tool's name"],
  ['linear: {needsApproval: [linear__create_issue]}', 'without linear__'],
  ['osc: {needsApproval: [instance.delete]}', 'matches none of list_services'],
  ['osc: {url: "https://mcp.osaas.io/mcp"}', 'must be left out'],
])('%s is refused with its line', (line, message) => {
  expect(() => read(withServers(line))).toThrow(new RegExp(`${message}.*\\(line 4\\)`));
});

test.each([
  ['profiles:\n  My Studio:\n    servers: {osc: {}}', 'must be named.*line 2'],
  ['profiles:\n  a:\n    servers: {}', 'must have 1 to 20.*line 3'],
  ['profiles:\n  a:\n    public: perhaps\n    servers: {osc: {}}', 'true or false.*line 3'],
])('the profile in %j is refused', (text, message) => {
  expect(() => read(text)).toThrow(new RegExp(message));
});
