import 'reflect-metadata';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { hashSecret } from '#keyring';
import { readCallersFile } from './callers-file.js';

const folder = mkdtempSync(join(tmpdir(), 'osc-broker-callers-'));
afterAll(() => rmSync(folder, { recursive: true }));

const GOOD = {
  issuer: 'https://id.example.com',
  audience: 'broker',
  claims: '{ sub: job }',
  scopes: '[proxy]',
};

function read(fields, name = 'job') {
  const lines = Object.entries({ ...GOOD, ...fields }).filter(([, value]) => value !== undefined);
  const path = join(folder, 'callers.yaml');
  writeFileSync(
    path,
    `callers:\n  ${name}:\n${lines.map(([field, value]) => `    ${field}: ${value}\n`).join('')}`,
  );
  return readCallersFile(path, { environment: { REPOSITORY: '0123' }, allowHttpHosts: [] });
}

test('claims are text as typed, variables are filled in, and paths are beside the file', () => {
  writeFileSync(join(folder, 'token'), 'bearer');
  expect(read({ claims: '{ id: "${REPOSITORY}", ref: [1e5, main] }', bearerFile: 'token' })).toMatchObject([
    { id: 'caller:job', claims: { id: ['0123'], ref: ['1e5', 'main'] }, bearerFile: join(folder, 'token') },
  ]);
});

test.each([
  [{ audience: undefined }, 'callers.job.audience is required. (line 2)'],
  [{ audience: 'null' }, 'callers.job.audience must not be empty or null. (line 4)'],
  [{ claims: undefined }, /callers.job needs claims or userClaim.* \(line 2\)/],
  [{ claims: '{}' }, 'needs claims or userClaim'],
  [{ claims: '{ aud: broker }' }, 'needs claims or userClaim'],
  [{ audienceClaim: 'client_id', claims: '{ client_id: broker }' }, 'needs claims or userClaim'],
  [{ claims: '{ __proto__: job }' }, 'needs claims or userClaim'],
  [{ claims: '{ sub: [] }' }, 'callers.job.claims.sub must not be an empty list. (line 5)'],
  [{ claims: '{ sub: "${MISSING}" }' }, 'needs the variable MISSING, which is not set. (line 5)'],
  [{ scopes: '[proxy, admin]' }, /callers.job.scopes.1 must not be admin.* \(line 6\)/],
  [{ providers: '[]' }, 'callers.job.providers must not be an empty list. (line 7)'],
  [{ oscservices: '[encore]' }, 'callers.job has unknown fields: oscservices. (line 7)'],
  [{ proxyRules: '[everything]' }, /proxyRules.0 must be a method.* \(line 7\)/],
  [{ scopes: '[tokens:read]', proxyRules: '["GET a/b"]' }, /proxyRules need the scope proxy.* \(line 7\)/],
  [{ issuer: 'http://id.example.com' }, /issuer must be an https URL.* \(line 3\)/],
  [{ jwksUri: 'http://id.example.com/keys' }, /jwksUri must be an https URL.* \(line 7\)/],
  [{ caFile: 'callers.yaml' }, 'callers.job.caFile must hold a PEM certificate. (line 7)'],
  [
    { bearerFile: 'eyJ.secret' },
    /valid: callers.job.bearerFile must name a file that the broker can read. \(line 7\)$/,
  ],
  [{ scopes: '[proxy' }, /line \d: not valid YAML/],
])('%j is refused with its line and cause', (fields, message) => {
  expect(() => read(fields)).toThrow(message);
});

test('a name that would change the order of the entries is refused', () => {
  expect(() => read({}, '1')).toThrow('must be named with a letter');
});

test.each(['null', '~', '', '"${UNSET:-}"'])('%j never widens a caller', (nothing) => {
  const limits = ['providers', 'oscServices', 'proxyRules', 'userClaim'].map((field) => ({
    [field]: nothing,
  }));
  const claims = { claims: `{ sub: job, ref: ${nothing} }` };
  for (const fields of [...limits, claims, { claims: nothing, userClaim: 'sub' }])
    expect(() => read(fields)).toThrow('must not be empty or null');
});

test('a quoted null is text', () => {
  expect(read({ audience: '"null"' })).toMatchObject([{ audience: 'null' }]);
});

test("an entry's digest is of what is written alone, so that a new field ends no stored user key", () => {
  const written =
    '{"issuer":"https://id.example.com","audience":"broker","claims":{"sub":["job"]},"scopes":["proxy"]}';
  expect(read({})[0].digest).toBe(hashSecret(written));
  expect(read({ audienceClaim: 'client_id' })[0].digest).not.toBe(hashSecret(written));
});

test('an entry with every limit keeps the digest that earlier releases gave it', () => {
  const limits = { proxyRules: '["GET a/b"]', oscServices: '[encore]', providers: '[osc]', rateLimit: '5' };
  const written =
    '{"issuer":"https://id.example.com","audience":"broker","claims":{"sub":["job"]},"scopes":["proxy"],' +
    '"rateLimit":5,"providers":["osc"],"oscServices":["encore"],"proxyRules":["GET a/b"]}';
  expect(read(limits)[0].digest).toBe(hashSecret(written));
});
