import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readProvidersFile } from './read-providers-file.js';
import { providersJsonSchema } from './schema.js';

const folder = mkdtempSync(join(tmpdir(), 'osc-broker-providers-'));
afterAll(() => rmSync(folder, { recursive: true }));

function read(content, environment = {}) {
  writeFileSync(join(folder, 'providers.yaml'), content);
  return readProvidersFile(join(folder, 'providers.yaml'), { environment, allowHttpHosts: [] });
}

const FOUR_WAYS = `providers:
  github: { preset: github, clientId: 0123, clientSecret: "\${GITHUB_SECRET}", scopes: [repo], revokeOnDisconnect: false }
  corp:   { issuer: "https://id.example.com", clientId: broker, scopes: [openid, offline_access] }
  legacy: { authorizationEndpoint: "https://x.example/auth", tokenEndpoint: "https://x.example/token", clientId: b, tokenLifetimeSeconds: 60 }
  notes:  { resource: "https://mcp.example.com/mcp" }   # discovery and dynamic registration
`;

test.each([
  ['UTF-8', FOUR_WAYS],
  ['UTF-16 with CRLF', Buffer.from(`\ufeff${FOUR_WAYS.replaceAll('\n', '\r\n')}`, 'utf16le')],
])('the four ways to give a provider, in %s', (_name, content) => {
  expect(read(content, { GITHUB_SECRET: '", evil: "$&' })).toMatchObject([
    {
      name: 'github',
      clientId: '0123',
      clientSecret: '", evil: "$&',
      defaultLifetimeSeconds: null,
      revokeOnDisconnect: false,
    },
    { name: 'corp', issuer: 'https://id.example.com', endpoints: {} },
    { name: 'legacy', endpoints: { tokenEndpoint: 'https://x.example/token' }, defaultLifetimeSeconds: 60 },
    { name: 'notes', apiOrigins: ['https://mcp.example.com'] },
  ]);
});

test.each([
  ['a: { preset: gitlub }', 'providers.a.preset must be one of "adobe"'],
  ['a: { preset: linkedin, clientId: c }', 'providers.a.clientSecret is required without PKCE'],
  ['a: { preset: slack, clientId: c }', 'providers.a.clientSecret is required without PKCE'],
  [
    'a: { preset: gitlab, clientId: c, issuer: "https://git.example" }',
    'providers.a.domain is required for a host other than gitlab.com',
  ],
  ['a: { preset: github }', 'providers.a.clientId is required'],
  ['a: { preset: okta, clientId: c }', 'providers.a.domain is required'],
  ['a: { issuer: "http://id.example" }', 'providers.a.issuer must be an HTTPS URL'],
  ['a: { issuer: "https://i.example", clientID: c }', 'providers.a has unknown fields: clientID'],
  ['a: { issuer: "https://i.example", scopes: repo }', 'providers.a.scopes must be a list'],
  ['a: { preset: github, clientId: "${MISSING}" }', 'providers.a.clientId needs the variable MISSING'],
  [
    'a: { issuer: "https://i.example", authorizeParams: { state: x } }',
    'providers.a.authorizeParams must not',
  ],
  [
    'a: { issuer: "https://i.example", metadataFields: [id_token] }',
    'providers.a.metadataFields.0 must not be a credential',
  ],
  ['a: { clientId: c }', 'providers.a needs a preset'],
  ['a: { auth: key }', 'providers.a.auth must be one of "oauth", "apiKey"'],
  ['a: { auth: apiKey }', 'providers.a.apiOrigins is required by auth: apiKey'],
  [
    'a: { auth: apiKey, apiOrigins: ["https://a.example"], clientSecret: hunter2 }',
    'providers.a.clientSecret is for OAuth',
  ],
  [
    'a: { auth: apiKey, apiOrigins: ["https://a.example"], verifyUrl: "https://b.example/me" }',
    'providers.a.verifyUrl must be within apiOrigins',
  ],
  ['osc: { issuer: "https://i.example" }', 'providers.osc is built in'],
  ['a: { clientSecret: *hunter2 }', 'Put quotes around it'],
  ['a: { clientSecret: hunter2 ]', 'line 2: not valid YAML'],
])('%s is refused by name', (line, message) => {
  expect(() => read(`providers:\n  ${line}`)).toThrow(message);
  expect(() => read(`providers:\n  ${line}`)).not.toThrow('hunter2');
});

test("a preset that is pointed at another installation sends nothing to the preset's hosts", () => {
  const endpoints = {
    authorizationEndpoint: 'https://git.example/a',
    tokenEndpoint: 'https://git.example/t',
  };
  const [definition] = read(
    JSON.stringify({ providers: { own: { preset: 'github', clientId: 'c', ...endpoints } } }),
  );
  expect([definition.endpoints, definition.apiOrigins]).toEqual([endpoints, ['https://git.example']]);
});

test.each([
  [{ preset: 'gitlab', domain: 'git.example:8443' }, 'gitlab.com', 'https://git.example:8443'],
  [
    { preset: 'salesforce', domain: 'test.salesforce.com' },
    'login.salesforce.com',
    'https://test.salesforce.com',
  ],
  [
    {
      preset: 'salesforce',
      authorizationEndpoint: 'https://sf.example/a',
      tokenEndpoint: 'https://sf.example/t',
    },
    'salesforce.com',
    'https://sf.example',
  ],
])('%j sends nothing to %s', (entry, vendor, origin) => {
  const [{ endpoints, apiOrigins, originFields }] = read(
    JSON.stringify({ providers: { own: { clientId: 'c', ...entry } } }),
  );
  expect(JSON.stringify([endpoints, originFields])).not.toContain(vendor);
  expect(apiOrigins).toEqual([origin]);
});

test('providers.schema.json is current (npm run schema writes it)', () => {
  const published = JSON.parse(
    readFileSync(new URL('../../../../providers.schema.json', import.meta.url), 'utf8'),
  );
  expect(published).toEqual(JSON.parse(JSON.stringify(providersJsonSchema())));
});
